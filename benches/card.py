"""Tunes one card, checks it against the CPU, and races it against all the host's cores.

It needs only NumPy and 12 GB in the temporary folder, and ends within eight minutes on a large
card. The tuning is its own, and leaves the user's as it was. A wrong answer gives exit status 1.
"""

import argparse
import importlib.util
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from on_card import answers, races
from on_card.command import Desk, Failed

# When the races must end, in full and with --small. The rest is for output and for deleting files.
SECONDS = {False: 450, True: 110}
BARE_READ = "streaming read"
MAIN_KERNELS = {
    "dense X·x": "X·x",
    "dense Xᵀ·u": "Xᵀ·u",
    "dense X·x, five at once": "five X·x",
    "dense Xᵀ·u, five at once": "five Xᵀ·u",
    "dense Xᵀ·u, twenty at once": "twenty Xᵀ·u",
    "sparse X·x": "sparse X·x",
    "sparse Xᵀ·u": "sparse Xᵀ·u",
    "cliques, K·x": "K·x",
    "cliques, Kᵀ·y": "Kᵀ·y",
}
PARTS = ["start-up", "upload", "kernels", "waits", "host"]


def examine(desk: Desk, index: int) -> dict[str, Any]:
    listed = desk.json("devices")["adapters"]
    if not 0 <= index < len(listed):
        raise Failed(f"there is no gpu:{index}; `proxsplit devices` lists the adapters")
    # A software adapter would take most of the time to tune, for figures that say nothing.
    tune = "" if desk.small and listed[index]["kind"] == "software" else "--tune"
    adapter = desk.json(f"devices --check {tune} --device {desk.device}")["adapters"][0]
    report = {"adapter": adapter, "threads": os.cpu_count(), "answers": answers.check(desk)}
    share = races.share_of_rows(adapter["memory"])
    if importlib.util.find_spec("torch"):
        from on_card import with_torch

        try:
            report["pytorch"] = with_torch.compare(desk, share, adapter["kind"] != "software")
        except (Failed, RuntimeError) as failure:
            print(f"PyTorch was not timed: {failure}", file=sys.stderr)
        with_torch.release()
    return report | {"races": races.run_all(desk, share)}


def faults(report: dict[str, Any]) -> list[str]:
    adapter = report["adapter"]
    wrong = [own for own in adapter["kernels"] if not own["passed"]]
    runs = [(own["command"], own) for own in report["answers"]] + list(report["races"].items())
    return [
        *filter(None, [adapter["failure"]]),
        *(["tuning failed"] if adapter.get("tuning", True) is None else []),
        *(f"{own['name']}: off by {own['error']:.1e}" for own in wrong),
        *(f"{name}: {own['fault']}" for name, own in runs if own["fault"]),
    ]


def row(name: str, race: dict[str, Any]) -> list[str]:
    if "skipped" in race:
        return [name, race["skipped"], *[""] * (2 + len(PARTS))]
    card, cpu = race["card"], race["cpu"]
    times = [f"{'' if own['finished'] else '>'}{own['seconds']:.2f}" for own in (card, cpu)]
    bound = {(True, True): "", (True, False): ">", (False, True): "<", (False, False): "?"}
    ratio = f"{bound[card['finished'], cpu['finished']]}{cpu['seconds'] / card['seconds']:.2f}"
    parts = ["-" if race["split"][part] is None else f"{race['split'][part]:.2f}" for part in PARTS]
    return [name, *times, ratio, *parts]


def describe(report: dict[str, Any]) -> str:
    adapter = report["adapter"]
    lines = [f"{adapter['name']}, {adapter['driver']}, against {report['threads']} threads"]
    for figures in ("variants", "speeds") if adapter.get("tuning") else ():
        named = adapter["tuning"][figures].items()
        lines.append("; ".join(f"{name} {round(value, 2)}" for name, value in named))
    rates = {own["name"]: own["gigabytes_per_second"] for own in adapter["kernels"]}
    if rates:
        shares = (
            f"{own} {rates[name] / rates[BARE_READ]:.0%}" for name, own in MAIN_KERNELS.items()
        )
        lines.append(f"Of a bare read at {rates[BARE_READ]:.0f} GB/s: {', '.join(shares)}")
    if peer := report.get("pytorch"):
        for name, own in peer["seconds"].items():
            times = f"{1e3 * own['ours']:.2f} ms, and {1e3 * own['theirs']:.2f} ms"
            lines.append(f"One iteration, {name}: {times} in PyTorch on {peer['device']}")
    rows = [["Seconds", "card", "CPU", "speed-up", *PARTS]]
    rows += [row(name, race) for name, race in report["races"].items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines.append("")
    for name, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([name.ljust(widths[0]), *padded]))
    counts = f"{len(rates)} kernel checks and {len(report['answers'])} commands"
    lines += ["", f"{counts} were held against the CPU, with {len(report['faults'])} faults."]
    return "\n".join(lines + report["faults"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--small", action="store_true", help="two minutes on a software adapter")
    parser.add_argument("--gpu", type=int, default=0, metavar="N", help="the card, as in gpu:N")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every figure here")
    args = parser.parse_args()
    if not args.binary.is_file():
        parser.error(f"{args.binary} is not a file; build it with cargo build --release")
    deadline = time.monotonic() + SECONDS[args.small]
    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(args.binary.resolve(), f"gpu:{args.gpu}", Path(folder), args.small, deadline)
        try:
            report = examine(desk, args.gpu)
        except Failed as failure:
            parser.error(str(failure))
    report["faults"] = faults(report)
    # A redirected console on Windows lacks the superscripts.
    sys.stdout.buffer.write(f"{describe(report)}\n".encode())
    if args.json:
        args.json.write_text(json.dumps(report, indent=1) + "\n")
    return 1 if report["faults"] else 0


if __name__ == "__main__":
    sys.exit(main())
