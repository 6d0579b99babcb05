"""Whether stability selection, p-values and nested cross-validation keep their promises, by simulation,
and how fast the first is beside R's stabs.

Neighbouring columns are correlated 0.7, and each group of 10 shares 3 columns with the next. A
planted effect lies in the columns that only its group has. The exit status is 1 if a promise is
broken by more than two standard errors. It needs NumPy, and for the race R with stabs and glmnet.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

PARTS = ["stability", "significance", "nested", "stabs"]
LOSSES = ["squared", "logistic", "poisson", "cox"]
ROWS, GROUPS, SIZE, STEP, CORRELATION = 400, 40, 10, 7, 0.7
COLUMNS = STEP * (GROUPS - 1) + SIZE
PLANTED = [5, 22]
#: The columns with an effect, and that on the linear predictor under each loss.
ACTIVE = [STEP * group + place for group in PLANTED for place in (3, 6)]
EFFECT = {"squared": 0.5, "logistic": 1.2, "poisson": 0.35, "cox": 0.6}
PENALTIES = {"lasso": "--l1", "latent groups": "--latent-groups groups.gmt --index-base 0"}
LEVEL = 0.05


@dataclass(frozen=True)
class Study:
    binary: Path
    device: str
    folder: Path
    runs: int

    def run(self, words: str) -> Any:
        command = [str(self.binary), *words.split(), "--device", self.device, "--json", "--quiet"]
        return json.loads(subprocess.check_output(command, cwd=self.folder))

    def draws(self, loss: str, effect: float, rows: int = ROWS) -> Iterator[str]:
        """Writes one data set after another, and gives the flags that read it."""
        for run in range(self.runs):
            random = np.random.default_rng([LOSSES.index(loss), effect > 0, run])
            x = correlated(random, rows, COLUMNS, CORRELATION)
            eta = effect * x[:, ACTIVE].sum(axis=1)
            death, leaving = random.exponential(np.exp(-eta)), random.exponential(2, rows)
            y = {
                "squared": eta + random.standard_normal(rows),
                "logistic": eta + random.logistic(size=rows) > 0,
                "poisson": random.poisson(np.exp(eta + 0.5)),
                "cox": np.column_stack([np.minimum(death, leaving), death < leaving]),
            }[loss]
            np.save(self.folder / "x.npy", x)
            np.save(self.folder / "y.npy", np.asarray(y, float))
            yield f"--x x.npy --y y.npy --loss {loss} --seed {run}"

    def cases(self) -> Iterator[tuple[str, str, float]]:
        return (
            (loss, name, effect)
            for loss in LOSSES
            for name in PENALTIES
            for effect in (0, EFFECT[loss])
        )


def correlated(random: np.random.Generator, rows: int, columns: int, by: float) -> NDArray[Any]:
    x = random.standard_normal((rows, columns))
    for j in range(1, columns):
        x[:, j] = by * x[:, j - 1] + np.sqrt(1 - by * by) * x[:, j]
    return x


def count(passed: NDArray[np.bool_], penalty: str, effect: float) -> tuple[int, float]:
    """How many of those that passed are false, and the share of the planted ones among them."""
    true = (ACTIVE if penalty == "lasso" else PLANTED) if effect else []
    return int(np.delete(passed, true).sum()), passed[true].mean() if true else np.nan


def exceeds(values: Any, bound: float) -> bool:
    return bool(np.mean(values) - 2 * np.std(values) / np.sqrt(len(values)) > bound)


def stability(study: Study) -> bool:
    print("loss, penalty, effect: false selections on average (bound), share of planted found")
    holds = True
    for loss, penalty, effect in study.cases():
        counts, key = [], "frequencies" if penalty == "lasso" else "group_frequencies"
        for data in study.draws(loss, effect):
            found = study.run(f"stability {data} {PENALTIES[penalty]}")
            counts.append(count(np.array(found[key]) >= found["cutoff"], penalty, effect))
        (false, power), bound = np.transpose(counts), found["expected_false"]
        print(
            f"{loss}, {penalty}, {effect}: {false.mean():.2f} ({bound:.2f}), {power.mean():.2f}",
            flush=True,
        )
        holds &= not exceeds(false, bound)
    return holds


def significance(study: Study) -> bool:
    print(f"loss, penalty, effect: family-wise error at {LEVEL}, share of planted found")
    holds = True
    for loss, penalty, effect in study.cases():
        counts, key = [], "p_values" if penalty == "lasso" else "group_p_values"
        for data in study.draws(loss, effect):
            found = study.run(
                f"significance {data} {PENALTIES[penalty]} --splits 20 --n-lambdas 30"
            )
            counts.append(count(np.array(found[key]) <= LEVEL, penalty, effect))
        false, power = np.transpose(counts)
        print(
            f"{loss}, {penalty}, {effect}: {np.mean(false > 0):.3f}, {power.mean():.2f}", flush=True
        )
        holds &= not exceeds(false > 0, LEVEL)
    return holds


def nested(study: Study) -> bool:
    words = "--metric auc --outer-folds 5 --n-lambdas 20 --l1 --l1-ratio 0.3,1"
    runs = [study.run(f"cv {data} {words}") for data in study.draws("logistic", 0, rows=60)]
    best, outer = np.transpose([(max(run["cv_auc"]), run["outer"]["auc"]) for run in runs])
    error = outer.std() / np.sqrt(len(runs))
    print(
        f"AUC on noise: {best.mean():.3f} at best within cv, {outer.mean():.3f} ± {error:.3f} nested"
    )
    return not exceeds(outer, 0.5)


def stabs(study: Study) -> bool:
    """Each side's median of three, with X in memory. stabs has a worker for each core."""
    random = np.random.default_rng(0)
    x = correlated(random, 500, 10_000, 0.5)
    y = x[:, ::1000].sum(axis=1) / 2 + random.standard_normal(500)
    np.save(study.folder / "x.npy", x)
    np.save(study.folder / "y.npy", y)
    np.vstack([y, x.T]).tofile(study.folder / "data.bin")
    words = "stability --x x.npy --y y.npy --l1 --standardize --max-selected 40"
    script = Path(__file__).resolve().with_name("stabs.R")
    ours, theirs = [], []
    for _ in range(3):
        found = study.run(words)
        ours.append(found["seconds"]["solve"])
        printed = subprocess.check_output(
            ["Rscript", script, "500", str(os.cpu_count())], cwd=study.folder
        )
        seconds, *frequencies = map(float, printed.split())
        theirs.append(seconds)
    a, b = statistics.median(ours), statistics.median(theirs)
    apart = np.abs(np.subtract(found["frequencies"], frequencies)).max()
    print(f"proxsplit {a:.2f} s, stabs {b:.1f} s, ratio {b / a:.1f}; {found['work']}")
    print(f"On other halves, the frequencies differ by at most {apart:.2f}")
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=Path("target/release/proxsplit"))
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--runs", type=int, default=40, help="data sets for each case")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        study = Study(args.binary.resolve(), args.device, Path(name), args.runs)
        members = ("\t".join(map(str, STEP * g + np.arange(SIZE))) for g in range(GROUPS))
        lines = (f"g{g}\t\t{own}\n" for g, own in enumerate(members))
        (study.folder / "groups.gmt").write_text("".join(lines))
        parts = zip(PARTS, (stability, significance, nested, stabs), strict=True)
        held = [run(study) for part, run in parts if args.only in (None, part)]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
