"""Ten times the frames: the joint `audit` command on the 345 kV tree of case118, from one Parquet file."""

import tempfile
from pathlib import Path

import pmu_quality as pq
from pmu_quality.formats.recordings import write_recording
from tests.benchmarks.measuring import print_header, print_row, run_command, verdict

FRAMES = 100_000, 1_000_000


def main() -> None:
    recording = pq.simulate(pq.read_case("case118"), kv=345, frames=FRAMES[-1], rate=30, wrong_lines=2).recording
    print_header("Frames", "Channels", "Seconds", "Peak MB")
    costs = []
    for frames in FRAMES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "recording.parquet"
            write_recording(recording.take_frames(slice(frames)).blocks(5000), path)
            costs.append(run_command("audit", "case118", path, "--out", Path(folder) / "result"))
        print_row(f"{frames:,}", len(recording.channels), f"{costs[-1].seconds:.1f}", f"{costs[-1].megabytes:.0f}")
    time, memory = (large / small for small, large in zip(*costs, strict=True))
    print_row("ratio", "", f"{time:.1f} (11: {verdict(time <= 11)})", f"{memory:.2f} (1.2: {verdict(memory <= 1.2)})")
