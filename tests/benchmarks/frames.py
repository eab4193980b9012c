"""What further frames cost `audit`, over reading them into complex numbers with pandas. One thread, processor time."""

import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import pmu_quality as pq
from tests.benchmarks import recordings
from tests.benchmarks.measuring import best_of, print_header, print_row, verdict

GOAL = 4
JOBS = [  # a case, its channels, and the frames of the shorter file and of the longer
    ("case118", {"kv": 345}, 60_000, 420_000),
    ("case118", {}, 12_000, 72_000),
    ("case1354pegase", {}, 2_100, 22_900),
]


def read_with_pandas(path: Path):
    cells = pd.read_parquet(path, use_threads=False).iloc[:, 1:].to_numpy()
    return (cells[:, 0::2] * np.exp(1j * np.deg2rad(cells[:, 1::2]))).shape


def until_read(case, path: Path, frames: int) -> None:
    """The audit up to its last frame. The fit that follows does not grow with the frames, but its time varies."""
    counts = []

    def progress(more: int) -> None:
        counts.append(more)
        if sum(counts) == frames:
            raise AllReadError

    with suppress(AllReadError):
        pq.audit(case, path, progress=progress)


class AllReadError(Exception):
    pass


def main() -> None:
    print_header(
        "Channels", "Further frames", "pandas, ns a sample", "audit, ns a sample", "Frames a second", "Ratio", "Goal"
    )
    for name, channels, short, long in JOBS:
        study = recordings.simulated(name, min(long, 3 * short), **channels)
        width, seconds = len(study.recording.channels), []
        for frames in (short, long):
            with tempfile.TemporaryDirectory() as folder:
                path = recordings.write(study.recording, Path(folder) / "recording.parquet", frames)
                jobs = partial(read_with_pandas, path), partial(until_read, study.case, path, frames)
                seconds.append([best_of(2, job)[0] for job in jobs])
        reading, audit = np.diff(seconds, axis=0)[0] / (long - short)
        costs = (f"{each / width * 1e9:.0f}" for each in (reading, audit))
        goal = f"{GOAL}: {verdict(audit <= GOAL * reading)}"
        print_row(f"{width:,}", f"{long - short:,}", *costs, f"{1 / audit:,.0f}", f"{audit / reading:.1f}", goal)
