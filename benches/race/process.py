"""Runs a command and measures its peak resident memory.

A child's peak starts at its parent's, so this file also serves as a small parent in between.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass

#: The line with which a child asks its parent to run, while it waits.
TURN = "your turn\n"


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


def give_turn() -> None:
    print(f"\n{TURN}", end="", flush=True)
    sys.stdin.readline()


def measure(
    command: list[str],
    environment: dict[str, str] | None = None,
    take_turn: Callable[[], None] = lambda: None,
) -> Finished:
    launch, pipe, lines = [sys.executable, "-I", "-S", __file__, *command], subprocess.PIPE, []
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(
            launch, env=environment, stdin=pipe, stdout=pipe, stderr=log, text=True
        ) as child:
            for line in child.stdout or ():
                lines.append(line)
                if line == TURN:
                    take_turn()
                    print(file=child.stdin, flush=True)
        log.seek(0)
        errors, _, report = log.read().rpartition("\n")
    if child.returncode != 0:
        raise RaceError(f"cannot start {command[0]}:\n{errors}")
    status, peak_bytes = map(int, report.split())
    return Finished(status, "".join(lines), errors, peak_bytes)


def main(command: list[str]) -> None:
    _, status, usage = os.wait4(os.posix_spawn(command[0], command, os.environ), 0)
    unit = 1 if sys.platform == "darwin" else 1024
    sys.stderr.write(f"\n{os.waitstatus_to_exitcode(status)} {usage.ru_maxrss * unit}")


if __name__ == "__main__":
    main(sys.argv[1:])
