"""Long Parquet recordings with class 0.6 instruments, two wrong lines, spikes and gaps."""

from dataclasses import replace
from pathlib import Path

import numpy as np

import pmu_quality as pq
from pmu_quality.formats.recordings import write_recording

RATE, GAPS, FRAMES_PER_SPIKE = 30, 0.001, 500


def simulated(name: str, frames: int, **options):
    faults = {"wrong_lines": 2, "gaps": GAPS, "spikes": max(frames // FRAMES_PER_SPIKE, 5)}
    return pq.simulate(pq.read_case(name), frames=frames, rate=RATE, **(faults | options))


def write(recording, path: Path, frames: int) -> Path:
    """Beyond the recording's end it runs backward and forward again, since simulating takes longer than auditing."""
    period = 2 * recording.frames - 2

    def blocks():
        for start in range(0, frames, 2000):
            numbers = np.arange(start, min(start + 2000, frames))
            times = recording.times[0] + (numbers * 10**9 // RATE).astype("timedelta64[ns]")
            yield replace(
                recording, times=times, values=recording.values[np.minimum(numbers % period, -numbers % period)]
            )

    write_recording(blocks(), path)
    return path
