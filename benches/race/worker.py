"""Runs one pickled trial: `python -m race.worker TRIAL ANSWER`."""

import pickle
import sys
from importlib import import_module
from pathlib import Path

from race.trial import Trial


def main(question: Path, answer: Path) -> None:
    trial: Trial = pickle.loads(question.read_bytes())
    for outcome in import_module(f"race.peers.with_{trial.entrant.peer}").run(trial):
        answer.write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
