"""`audit` on one large file with two workers, over one process. By the clock, so it needs a quiet machine."""

import tempfile
from pathlib import Path

from tests.benchmarks import recordings
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

FRAMES, GOAL = (5_000_000, 18_000_000), 0.6  # two days and a week


def main() -> None:
    recording = recordings.simulated("case118", 36_000, kv=345).recording
    print(f"{len(recording.channels)} channels.\n")
    print_header("Frames", "GB", "One process, seconds", "Two workers, seconds", "Ratio", "Goal")
    for frames in FRAMES:
        with tempfile.TemporaryDirectory() as folder:
            path = recordings.write(recording, Path(folder) / "recording.parquet", frames)
            size = f"{path.stat().st_size / 1e9:.1f}"
            one, two = (
                run_command("audit", "case118", path, "--out", Path(folder) / "result", *options).seconds
                for options in ([], ["--workers", 2])
            )
        goal = f"{GOAL}: {verdict(two <= GOAL * one)}"
        print_row(f"{frames:,}", size, f"{one:.0f}", f"{two:.0f}", f"{two / one:.2f}", goal)
