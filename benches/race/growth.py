"""How proxsplit's time and memory grow with ten times the points or rows."""

import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from race.datasets import Generator
from race.ours import OurResult, Proxsplit
from race.signals import Prepare, image, mesh, steps, wave

#: A trend's λ grows with its length, so that both have about as many knots.
PAIRS = {
    "Chain of 100,000": (steps(100_000, 50), steps(1_000_000, 50)),
    "Linear trend of 100,000": (wave(100_000, 1, 3e4), wave(1_000_000, 1, 3e6)),
    "Quadratic trend of 10,000": (wave(10_000, 2, 3.5e5), wave(100_000, 2, 3.5e8)),
    "512² image": (image((512, 512), 0.1), image((1619, 1619), 0.1)),
    "512² image, isotropic": (
        image((512, 512), 0.1, "isotropic"),
        image((1619, 1619), 0.1, "isotropic"),
    ),
    "64³ volume": (image((64, 64, 64), 0.1), image((138, 138, 138), 0.1)),
    "64³ volume, isotropic": (
        image((64, 64, 64), 0.1, "isotropic"),
        image((138, 138, 138), 0.1, "isotropic"),
    ),
    "Mesh of 100,000": (mesh(100_000, 0.5), mesh(1_000_000, 0.5)),
}
COX_ROWS = (10_000, 100_000)


def table(proxsplit: Proxsplit, work: Path, scale: float) -> Iterator[str]:
    def solve(prepare: Prepare) -> OurResult:
        with tempfile.TemporaryDirectory(prefix="data-", dir=work) as folder:
            problem, lam = prepare(Generator(proxsplit.binary, Path(folder), scale))
            return min((proxsplit.solve(problem, lam) for _ in range(3)), key=lambda r: r.seconds)

    yield "| Signal | Seconds | Growth | Peak MB | Growth | Iterations |"
    yield "|---|--:|--:|--:|--:|--:|"
    for name, pair in PAIRS.items():
        small, large = map(solve, pair)
        cells = [
            name + "".join(f" (`{status}`)" for status in small.shortfalls + large.shortfalls),
            f"{small.seconds:.2g} → {large.seconds:.2g}",
            f"{large.seconds / small.seconds:.1f}",
            f"{small.peak_bytes / 1e6:.0f} → {large.peak_bytes / 1e6:.0f}",
            f"{large.peak_bytes / small.peak_bytes:.1f}",
            f"{small.gradients} → {large.gradients}",
        ]
        yield f"| {' | '.join(cells)} |"


def cox_table(proxsplit: Proxsplit, work: Path, scale: float) -> Iterator[str]:
    """X has one column, so that the loss is most of an iteration."""

    def milliseconds(rows: int, is_plain: bool) -> float:
        with tempfile.TemporaryDirectory(prefix="data-", dir=work) as folder:
            problem = Generator(proxsplit.binary, Path(folder), scale).survival(rows, is_plain)
            return 1e3 * min(proxsplit.seconds_per_iteration(problem, 0.01) for _ in range(3))

    yield "| Cox's loss | Rows | ms a gradient | Growth |"
    yield "|---|--:|--:|--:|"
    for (name, is_plain), rows in product((("Plain", True), ("Ties, late entry", False)), COX_ROWS):
        small, large = (milliseconds(times * rows, is_plain) for times in (1, 10))
        sizes = f"{round(scale * rows):,} → {round(10 * scale * rows):,}"
        yield f"| {name} | {sizes} | {small:.3g} → {large:.3g} | {large / small:.1f} |"
