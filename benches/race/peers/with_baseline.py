"""An earlier build of proxsplit, at its default settings."""

from collections.abc import Iterator
from pathlib import Path

from race.ours import Proxsplit
from race.trial import Outcome, Trial, in_turns


def run(trial: Trial) -> Iterator[Outcome]:
    earlier = Proxsplit(Path(trial.entrant.method), trial.entrant.threads or 1)
    lam = trial.lambdas[0] if len(trial.lambdas) == 1 else None
    first = earlier.solve(trial.problem, lam)
    pairs = zip(first.objectives, trial.targets, strict=True)
    outcome = Outcome(first.seconds, max(own / best for own, best in pairs) - 1, "defaults")
    yield from in_turns(trial, outcome, lambda: earlier.seconds(trial.problem, lam))
