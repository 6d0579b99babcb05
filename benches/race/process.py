"""Runs a command and measures its peak resident memory.

A child's peak starts at its parent's, so this file also serves as a small parent in between.
"""

import os
import subprocess
import sys
from dataclasses import dataclass


class RaceError(Exception):
    """One side could not run."""


@dataclass(frozen=True)
class Finished:
    #: The exit status, or minus the signal.
    status: int
    output: str
    errors: str
    peak_bytes: int

    def failure(self, who: str) -> RaceError:
        last_lines = "\n".join(self.errors.splitlines()[-8:])
        return RaceError(f"{who} ended with status {self.status}:\n{last_lines}")


def measure(command: list[str], environment: dict[str, str] | None = None) -> Finished:
    launch = [sys.executable, "-I", "-S", __file__, *command]
    done = subprocess.run(launch, env=environment, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise RaceError(f"cannot start {command[0]}:\n{done.stderr}")
    errors, _, report = done.stderr.rpartition("\n")
    status, peak_bytes = map(int, report.split())
    return Finished(status, done.stdout, errors, peak_bytes)


def main(command: list[str]) -> None:
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    unit = 1 if sys.platform == "darwin" else 1024
    sys.stderr.write(f"\n{os.waitstatus_to_exitcode(status)} {usage.ru_maxrss * unit}")


if __name__ == "__main__":
    main(sys.argv[1:])
