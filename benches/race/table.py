"""The results as Markdown."""

import platform
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from race.contest import PeerResult
from race.ours import OurResult

COLUMNS = {
    "Race": "---",
    "X": "---",
    "proxsplit": "--:",
    "Peer": "--:",
    "Peer ÷ proxsplit": "--:",
    "Memory, proxsplit": "--:",
    "Memory, peer": "--:",
    "Gradients": "--:",
    "Objective": "--:",
    "Peer's excess": "--:",
    "Peer's best settings": "---",
}


def row(name: str, shape: tuple[int, int], ours: OurResult, peer: PeerResult, cap: float) -> str:
    outcome = peer.outcome
    if outcome.seconds is not None:
        time, ratio = _duration(outcome.seconds), f"{_digits(outcome.seconds / ours.seconds)}×"
    elif outcome.gave_up:
        time, ratio = "not reached", "–"
    else:
        time, ratio = f"> {cap:g} s", f"> {_digits(cap / ours.seconds)}×"
    compared = bool(ours.objectives) and np.isfinite(outcome.excess)
    return _line(
        name,
        f"{shape[0]:,} × {shape[1]:,}",
        _duration(ours.seconds) + "".join(f" (`{status}`)" for status in ours.shortfalls),
        time,
        ratio,
        f"{ours.peak_bytes / 1e6:,.0f} MB",
        f"{peer.peak_bytes / 1e6:,.0f} MB",
        f"{ours.gradients:,}",
        f"{ours.objectives[-1]:.8g}" if ours.objectives else "–",
        f"{outcome.excess:.1e}" if compared else "–",
        f"{peer.entrant.peer}: {outcome.settings}",
    )


def failed_row(name: str) -> str:
    return _line(name, "failed", *["–"] * (len(COLUMNS) - 2))


def table(rows: list[str], threads: int, scale: float) -> str:
    blas = (pool for pool in threadpool_info() if pool["user_api"] == "blas")
    kernels = {pool.get("architecture", pool["internal_api"]) for pool in blas}
    caption = (
        f"Processor: {_processor()}. Threads: {threads}. Scale: {scale:g}. "
        f"NumPy {np.__version__}, BLAS kernel: {', '.join(sorted(kernels)) or 'unknown'}.\n"
        "Memory is the peak of the whole process. The objective is proxsplit's, at the last λ of "
        "a path.\nThe excess is the peer's objective relative to the optimum, at the worst λ."
    )
    return "\n".join([_line(*COLUMNS), _line(*COLUMNS.values()), *rows, "", caption])


def _line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _digits(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _duration(seconds: float) -> str:
    return f"{_digits(seconds)} s" if seconds >= 1 else f"{_digits(1000 * seconds)} ms"


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(models, platform.machine())
