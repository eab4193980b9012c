"""`audit` on one large file with two workers, over one process. By the clock, so it needs a quiet machine."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.benchmarks import recordings
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

FRAMES, GOAL = 5_000_000, 0.6


def seconds(path: Path, out: str, *options) -> float:
    return run_command("audit", "case118", path, "--out", path.parent / out, *options).seconds


def main() -> None:
    recording = recordings.simulated("case118", 36_000, kv=345).recording
    with tempfile.TemporaryDirectory() as folder:
        path = recordings.write(recording, Path(folder) / "recording.parquet", FRAMES)
        print(f"{FRAMES:,} frames of {len(recording.channels)} channels, {path.stat().st_size / 1e9:.1f} GB.\n")
        one, workers = seconds(path, "one"), seconds(path, "workers", "--workers", 2)
        # Two cores that share a cache or a physical core do less than twice the work of one.
        with ThreadPoolExecutor(2) as pool:
            split = max(pool.map(seconds, [path, path], ["left", "right"])) / 2
    print_header("Work", "Seconds", "Ratio", "Goal")
    print_row("One process", f"{one:.0f}", 1, "")
    print_row("Two workers", f"{workers:.0f}", f"{workers / one:.2f}", f"{GOAL}: {verdict(workers <= GOAL * one)}")
    print_row("A perfect split: half of two separate audits at once", f"{split:.0f}", f"{split / one:.2f}", "")
