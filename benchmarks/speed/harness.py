"""Timing one side of a workload, in a process of its own."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Tables = Mapping[str, pd.DataFrame]
# Takes the tables, does what is not to be timed, and returns the call that is.
Side = Callable[[Tables], Callable[[], ArrayLike]]

ROOT = Path(__file__).resolve().parents[2]
# Calls are repeated until they have taken so many seconds, at least once after the first.
_SECONDS, _MOST_CALLS = 3.0, 8
# Warming up is a small part of a first call that takes so long, so it stands for the others too.
_SECONDS_ONCE = 60
_R = """
folder <- commandArgs(TRUE)[1]
for (file in list.files(folder, "csv$")) {{
  assign(sub(".csv", "", file), read.csv(file.path(folder, file)))
}}
suppressMessages({{ {code} }})
times <- c()
while (length(times) < 2 || (sum(times) < {seconds} && length(times) < {most})) {{
  times <- c(times, system.time(answer <- suppressWarnings(run()))[["elapsed"]])
}}
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
record <- list(times = times, answer = as.numeric(answer), peak = peak * 1024)
jsonlite::write_json(record, file.path(folder, "peer.json"), digits = NA, auto_unbox = TRUE)
"""


@dataclass(frozen=True)
class Workload:
    """`data` makes the tables at a multiple of the stated size. A peer in R is code that defines
    `run`. The answers may differ by `tolerance`, relative to the peer's largest. If the peer does
    only part of the work, its time is multiplied by `peer_factor`. With a `peer_commit`, the peer
    runs on this package as it was then.
    """

    title: str
    data: Callable[[float], Tables]
    ours: Side
    peer_name: str
    peer: Side | str
    tolerance: float
    target: float
    peer_factor: float = 1.0
    environment: Mapping[str, str] = field(default_factory=dict)
    peer_commit: str | None = None


class Timing(NamedTuple):
    """Seconds of the first call and the median of the others; peak bytes of the process."""

    first: float
    warm: float
    peak: float
    answer: np.ndarray


def measure(name: str, workload: Workload, side: str, folder: Path) -> Timing:
    """Run "ours" or "peer" on the tables in a folder."""
    if side == "peer" and isinstance(workload.peer, str):
        (folder / "peer.R").write_text(
            _R.format(code=workload.peer, seconds=_SECONDS, most=_MOST_CALLS)
        )
        command = ["Rscript", str(folder / "peer.R"), str(folder)]
    else:
        command = [sys.executable, "-m", "benchmarks.speed.harness", name, side, str(folder)]
    environment, directory = os.environ | dict(workload.environment), None
    if side == "peer" and workload.peer_commit is not None:
        # Python looks for the package in the working directory first, and for this file in ROOT.
        directory = _unpacked(workload.peer_commit, folder / "earlier")
        environment["PYTHONPATH"] = str(ROOT)
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment, cwd=directory)
    return read_timing(folder / f"{side}.json")


def _unpacked(commit: str, folder: Path) -> Path:
    """A new folder that holds the package as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit, "spatialreg_env"], cwd=ROOT)
    folder.mkdir()
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder


def read_timing(path: Path) -> Timing:
    """What a side wrote."""
    record = json.loads(path.read_text())
    return Timing(
        record["times"][0],
        float(np.median(record["times"][1:])),
        record["peak"],
        np.array(record["answer"]),
    )


def peak_bytes() -> int:
    """Of this process. `getrusage` would count its parent's too."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def _run(name: str, side: str, folder: Path) -> None:
    import warnings

    from benchmarks.speed.workloads import WORKLOADS

    warnings.simplefilter("ignore")
    call = getattr(WORKLOADS[name], side)(
        {file.stem: pd.read_csv(file) for file in folder.glob("*.csv")}
    )
    times: list[float] = []
    while len(times) < 2 or (sum(times[1:]) < _SECONDS and len(times) < _MOST_CALLS):
        start = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - start)
        if times[0] > _SECONDS_ONCE:
            times *= 2
    peak = peak_bytes()
    (folder / f"{side}.json").write_text(
        json.dumps({"times": times, "answer": np.ravel(answer).tolist(), "peak": peak})
    )


if __name__ == "__main__":
    _run(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
