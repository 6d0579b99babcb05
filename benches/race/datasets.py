"""Writes the data of each race. `scale` shrinks the rows and the columns alike."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from race.problem import Floats, Loss, Problem

GROUP_SIZE = 10
ENTRIES_PER_SPARSE_COLUMN = 100
CLASSES = 3


def response(loss: Loss, predictor: Callable[[], Floats], random: np.random.Generator) -> Floats:
    """`predictor` gives a new one each time, with a spread of 1."""
    eta = predictor()
    match loss:
        case "poisson":
            return random.poisson(np.exp(1 + eta)).astype(np.float64)
        case "multinomial":
            logits = 3 * np.array([eta, *(predictor() for _ in range(1, CLASSES))])
            return np.asarray((logits + random.gumbel(size=logits.shape)).argmax(0), np.float64)
        case "cox":
            event, censoring = random.exponential(np.exp(-2 * eta)), random.exponential(5, len(eta))
            return np.column_stack([np.minimum(event, censoring), event <= censoring])
    y = 3 * eta + random.standard_normal(len(eta))
    return np.sign(y) if loss in ("logistic", "hinge") else y


@dataclass(frozen=True)
class Generator:
    binary: Path
    folder: Path
    scale: float

    def paper_groups(self, rows: int, groups: int, size: int) -> None:
        sizes = {"rows": self.scaled(rows), "groups": self.scaled(groups), "group-size": size}
        self._generate("group-lasso", sizes)

    def paper_graph(self) -> None:
        sizes = {"rows": 5000, "subnetworks": 1000, "active": 20}
        self._generate("graph-fused", {k: self.scaled(v) for k, v in sizes.items()} | {"size": 10})

    def regression(self, loss: Loss, is_sparse: bool, grouped: bool) -> tuple[Problem, float]:
        """A lasso or disjoint group lasso, and a twentieth of its λ_max.

        One coefficient in 50 is nonzero, and the signal is three times the size of the noise.
        """
        random = np.random.default_rng(1)
        # Sizes at which skglm takes between a tenth of a second and two seconds.
        sparse_size = (4000, 1000) if grouped else (20_000, 5000)
        rows, groups = map(self.scaled, sparse_size if is_sparse else (2000, 1000))
        columns = groups * GROUP_SIZE
        if is_sparse:
            density = min(1, ENTRIES_PER_SPARSE_COLUMN / rows)
            x = sparse.random(rows, columns, density, "csr", np.float32, random)
            x.data = random.standard_normal(x.nnz, np.float32)
            sparse.save_npz(self.folder / "X.npz", x, compressed=False)
        else:
            x = random.standard_normal((rows, columns), np.float32)
            np.save(self.folder / "X.npy", x)

        active = random.permutation(groups) < max(1, groups // 50)
        signal = x @ (np.repeat(active, GROUP_SIZE) * random.standard_normal(columns))
        y = 3 * signal / signal.std() + random.standard_normal(rows)
        # Rounded here, so that a side that works in f32 sees the same numbers.
        y = (y if loss == "squared" else np.where(y > 0, 1, -1)).astype(np.float32)
        np.save(self.folder / "y.npy", y)

        slope = np.abs(x.T @ y) / (rows if loss == "squared" else 2 * rows)
        if grouped:
            members = np.arange(columns).reshape(groups, GROUP_SIZE)
            lines = ("\t".join([f"g{g}", "group", *map(str, m)]) for g, m in enumerate(members))
            (self.folder / "groups.gmt").write_text("\n".join(lines) + "\n")
            slope = np.linalg.norm(slope[members], axis=1) / np.sqrt(GROUP_SIZE)
        problem = Problem(self.folder, loss, "groups" if grouped else "l1", "mean")
        return problem, float(slope.max()) / 20

    def correlated(
        self, loss: Loss, shape: tuple[int, int], correlation: float, folds: int = 0
    ) -> tuple[Problem, None]:
        """A lasso with an intercept, in f64, whose neighbouring columns have this correlation.

        Fifty coefficients are nonzero, or half of them if that is fewer. The signal is three times
        the size of the noise. The spread of a log mean is 1, and that of a log hazard 2.
        """
        random, (rows, columns) = np.random.default_rng(1), map(self.scaled, shape)
        x = random.standard_normal((columns, rows))
        for j in range(1, columns):
            x[j] = correlation * x[j - 1] + np.sqrt(1 - correlation**2) * x[j]
        np.save(self.folder / "X.npy", np.ascontiguousarray(x.T))
        active = random.permutation(columns) < min(50, columns // 2)

        def predictor() -> Floats:
            signal = (active * random.standard_normal(columns)) @ x
            return np.asarray(signal / signal.std())

        np.save(self.folder / "y.npy", response(loss, predictor, random))
        problem = Problem(self.folder, loss, "l1", "mean", intercept=loss != "cox")
        if folds:
            np.savetxt(problem.folds_file, np.arange(rows) % folds, "%d")
        return problem, None

    def survival(self, rows: int, is_plain: bool) -> Problem:
        """One column. Unless they are plain, the times are tied and rows enter late."""
        random = np.random.default_rng(1)
        x = random.standard_normal((self.scaled(rows), 1))
        y = response("cox", lambda: x[:, 0], random)
        if not is_plain:
            times = np.ceil(y[:, 0].argsort().argsort() / 3 + 1)
            y = np.column_stack([times, y[:, 1], times * random.random(len(y))])
        np.save(self.folder / "X.npy", x)
        np.save(self.folder / "y.npy", y)
        return Problem(self.folder, "cox", "l1", "mean")

    def scaled(self, size: int) -> int:
        return max(2, round(size * self.scale))

    def _generate(self, kind: str, sizes: dict[str, int]) -> None:
        flags = [word for name, size in sizes.items() for word in (f"--{name}", str(size))]
        command = [str(self.binary), "generate", kind, *flags, "--seed", "1"]
        subprocess.run([*command, "--out", self.folder], check=True, stdout=subprocess.DEVNULL)
