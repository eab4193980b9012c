"""The peak memory of each command on one Parquet file, and on one with ten times the frames."""

import tempfile
from pathlib import Path

from tests.benchmarks import recordings
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

FRAMES, GOAL = (40_000, 400_000), 1.2
COMMANDS = [
    "audit case118",
    "audit --method slic case118",
    "audit --method dbscan case118",
    "estimate --format parquet case118",
    "convert --format parquet case118",
    "inspect",
]


def main() -> None:
    recording = recordings.simulated("case118", FRAMES[0], kv=345).recording
    print(f"{len(recording.channels)} channels.\n")
    print_header("Command", *(f"{frames:,} frames: MB" for frames in FRAMES), "Ratio", "Goal")
    with tempfile.TemporaryDirectory() as folder:
        paths = [recordings.write(recording, Path(folder) / f"{frames}.parquet", frames) for frames in FRAMES]
        for number, command in enumerate(COMMANDS):
            short, long = (
                run_command(*command.split(), path, "--out", Path(folder) / f"{number}-{path.stem}").megabytes
                for path in paths
            )
            goal = f"{GOAL}: {verdict(long <= GOAL * short)}"
            print_row(command, f"{short:.0f}", f"{long:.0f}", f"{long / short:.2f}", goal)
