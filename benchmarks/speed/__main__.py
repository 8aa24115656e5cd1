"""python -m benchmarks.speed [WORKLOAD …] prints the table of docs/methods/performance.md.

It runs on Linux only.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.harness import Timing, measure
from benchmarks.speed.workloads import WORKLOADS

# With a core taken, a workload may take so many times as long.
MOST_SLOWDOWN = 2.5
BUSY_WORKLOADS = ["gamm", "gamm_large", "glmm", "kriging_1000", "sar", "field"]


def _timed(name: str, scale: float, sides: list[str]) -> list[Timing]:
    with tempfile.TemporaryDirectory() as folder:
        for stem, table in WORKLOADS[name].data(scale).items():
            table.to_csv(Path(folder, f"{stem}.csv"), index=False)
        return [measure(name, WORKLOADS[name], side, Path(folder)) for side in sides]


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _seconds(time: float) -> str:
    return f"{time:.0f} s" if time >= 100 else f"{time:#.2g}".rstrip(".") + " s"


def side_by_side(names: list[str]) -> bool:
    """Whether every pair of answers agrees."""
    _row(
        "Workload",
        "Peer",
        "Its time",
        "Ours",
        "Ratio",
        "Aim",
        "First call",
        "Peak GB, ours / peer",
        "Answers differ by",
    )
    _row(*["---"] * 9)
    agree = True
    for name in names:
        workload, (ours, peer) = WORKLOADS[name], _timed(name, 1, ["ours", "peer"])
        gap = np.abs(ours.answer - peer.answer).max() / np.abs(peer.answer).max()
        theirs, agree = peer.warm * workload.peer_factor, agree and gap <= workload.tolerance
        times = (
            _seconds(theirs),
            _seconds(ours.warm),
            f"**{theirs / ours.warm:.1f}×**",
            f"{workload.target:g}×",
            _seconds(ours.first),
        )
        verdict = f"{gap:.0e}" if gap <= workload.tolerance else f"{gap:.0e} DISAGREE"
        _row(
            workload.title,
            workload.peer_name,
            *times,
            f"{ours.peak / 1e9:.1f} / {peer.peak / 1e9:.1f}",
            verdict,
        )
    return bool(agree)


def growth(names: list[str], scale: float) -> None:
    """Ours alone, at the stated size and at a multiple of it."""
    _row("Workload", "Time", "Larger", "Peak GB", "Larger")
    _row(*["---"] * 5)
    for name in names:
        timings = [_timed(name, multiple, ["ours"])[0] for multiple in (1, scale)]
        _row(
            WORKLOADS[name].title,
            *(_seconds(timing.warm) for timing in timings),
            *(f"{timing.peak / 1e9:.1f}" for timing in timings),
        )


def beside_a_busy_core(names: list[str]) -> bool:
    """Ours alone, and while another process holds a core. Whether none slows down too much."""
    _row("Workload", "Quiet", "Busy", "Ratio", "At most")
    _row(*["---"] * 5)
    ratios = []
    for name in names:
        quiet = _timed(name, 1, ["ours"])[0].warm
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
            try:
                busy = _timed(name, 1, ["ours"])[0].warm
            finally:
                rival.kill()
        ratios.append(busy / quiet)
        times = _seconds(quiet), _seconds(busy)
        _row(WORKLOADS[name].title, *times, f"**{ratios[-1]:.1f}×**", f"{MOST_SLOWDOWN}×")
    return max(ratios) <= MOST_SLOWDOWN


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--scale", type=float, help="time ours alone at this multiple of each size")
    parser.add_argument("--busy", action="store_true", help="time ours while a core is taken")
    arguments = parser.parse_args()
    if arguments.busy:
        sys.exit(not beside_a_busy_core(arguments.names or BUSY_WORKLOADS))
    elif arguments.scale:
        scalable = [
            name for name in WORKLOADS if name not in ("study", "study_singly", "assess", "field")
        ]
        growth(arguments.names or scalable, arguments.scale)
    else:
        sys.exit(not side_by_side(arguments.names or list(WORKLOADS)))
