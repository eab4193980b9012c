"""What more frames cost the joint `audit` command, from one Parquet file."""

import tempfile
from pathlib import Path

import pmu_quality as pq
from pmu_quality.formats.recordings import write_recording
from tests.benchmarks.measuring import Cost, print_header, print_row, run_command, verdict

TREE_FRAMES, WIDE_FRAMES = (100_000, 1_000_000), (4_000, 24_000)


def costs_of(name: str, counts: tuple[int, int], **channels) -> list[Cost]:
    study = pq.simulate(pq.read_case(name), frames=counts[-1], rate=30, wrong_lines=2, **channels)
    costs = []
    for frames in counts:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "recording.parquet"
            write_recording(study.recording.take_frames(slice(frames)).blocks(2000), path)
            costs.append(cost := run_command("audit", name, path, "--out", Path(folder) / "result"))
        width = len(study.recording.channels)
        print_row(name, f"{frames:,}", f"{width:,}", f"{cost.seconds:.1f}", f"{cost.megabytes:.0f}")
    return costs


def main() -> None:
    print_header("Case", "Frames", "Channels", "Seconds", "Peak MB")
    time, memory = (large / small for small, large in zip(*costs_of("case118", TREE_FRAMES, kv=345), strict=True))
    goals = f"{time:.1f} (11: {verdict(time <= 11)})", f"{memory:.2f} (1.2: {verdict(memory <= 1.2)})"
    print_row("ratio", "", "", *goals)

    pmus = pq.place(pq.read_case("case1354pegase"), goal="identify").buses
    short, long = costs_of("case1354pegase", WIDE_FRAMES, pmus=pmus)
    rate = (WIDE_FRAMES[1] - WIDE_FRAMES[0]) / (long.seconds - short.seconds)
    print(f"\nWith these {len(pmus):,} PMUs, each further second audits {rate:.0f} frames.")
