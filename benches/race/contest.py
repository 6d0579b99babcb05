"""Finds a peer's best entrant, giving each a process of its own."""

import math
import os
import pickle
import signal
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from race.process import measure
from race.trial import Entrant, Outcome, Trial

#: With more entrants than finalists, each first gets this share of the cap.
HEAT = 0.25
FINALISTS = 2


@dataclass(frozen=True)
class PeerResult:
    entrant: Entrant
    outcome: Outcome
    peak_bytes: int
    #: Our times in the turns between its runs.
    our_seconds: list[float]

    def rank(self) -> tuple[float, float]:
        return self.outcome.seconds or math.inf, self.outcome.excess


@dataclass(frozen=True)
class Contest:
    #: The folder that holds the virtual environments.
    work: Path
    threads: int
    #: Times one run of ours.
    ours: Callable[[], float]

    def best(self, entrants: list[Entrant], trial: Trial) -> PeerResult:
        if len(entrants) > FINALISTS:
            heats = self._ranked(entrants, replace(trial, cap=HEAT * trial.cap))
            if heats[0].outcome.seconds is not None:
                return heats[0]
            heats.sort(key=lambda result: result.outcome.gave_up)
            entrants = [result.entrant for result in heats[:FINALISTS]]
        return self._ranked(entrants, trial)[0]

    def _ranked(self, entrants: list[Entrant], trial: Trial) -> list[PeerResult]:
        results = []
        for entrant in entrants:
            result = self._run(replace(trial, entrant=entrant))
            results.append(result)
            outcome = result.outcome
            if outcome.seconds is None:
                standing = f"{outcome.excess:.1e} above, given {trial.cap:.3g} s"
            else:
                standing = f"{outcome.seconds:.3g} s"
                # Later entrants need only the time to beat this one, with room for noise.
                to_beat = min(trial.to_beat, outcome.seconds)
                trial = replace(trial, cap=min(trial.cap, 2 * to_beat + 1), to_beat=to_beat)
            print(f"  {entrant.peer}, {outcome.settings}: {standing}", file=sys.stderr)
        return sorted(results, key=PeerResult.rank)

    def _run(self, trial: Trial) -> PeerResult:
        question, answer = (trial.problem.folder / name for name in ("trial", "answer"))
        # A fresh problem leaves its cached arrays behind, which NumPy 1 could not unpickle.
        question.write_bytes(pickle.dumps(replace(trial, problem=replace(trial.problem))))
        answer.unlink(missing_ok=True)
        python = (
            self.work / ("numpy1" if trial.entrant.peer == "adelie" else "numpy2") / "bin/python"
        )
        command = [str(python), "-m", "race.worker", str(question), str(answer)]
        ours: list[float] = []
        done = measure(command, self._environment(), lambda: ours.append(self.ours()))
        if done.status not in (0, -signal.SIGALRM):
            raise done.failure(str(trial.entrant))
        return PeerResult(trial.entrant, pickle.loads(answer.read_bytes()), done.peak_bytes, ours)

    def _environment(self) -> dict[str, str]:
        pools = ("OMP", "OPENBLAS", "NUMBA", "MKL")
        return dict(os.environ) | {f"{pool}_NUM_THREADS": str(self.threads) for pool in pools}
