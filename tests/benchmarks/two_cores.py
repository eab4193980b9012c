"""`audit` on one large file with two workers, over one process. By the clock, so it needs a quiet machine."""

import tempfile
from pathlib import Path

from tests.benchmarks import recordings
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

FRAMES, GOAL = 5_000_000, 0.6  # few channels, so that the fit, which no worker shares, is a small part


def main() -> None:
    recording = recordings.simulated("case118", 36_000, kv=345).recording
    with tempfile.TemporaryDirectory() as folder:
        path = recordings.write(recording, Path(folder) / "recording.parquet", FRAMES)
        print(f"{FRAMES:,} frames of {len(recording.channels)} channels, {path.stat().st_size / 1e9:.1f} GB.\n")
        one, two = (
            run_command("audit", "case118", path, "--out", Path(folder) / "result", *options).seconds
            for options in ([], ["--workers", 2])
        )
    print_header("One process, seconds", "Two workers, seconds", "Ratio", "Goal")
    print_row(f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}", f"{GOAL}: {verdict(two <= GOAL * one)}")
