"""The time of `simulate`, with a PMU at every other bus: python -m tests.benchmarks.simulation"""

import time

import pmu_quality as pq

STUDIES = [
    ("case118", 1, 600),
    ("case118", 3, 120),
    ("case118", 1, 100_000),
    ("case2383wp", 1, 600),
    ("case3375wp", 3, 120),
    ("case9241pegase", 1, 600),
]


def main() -> None:
    print("| Case | Phases | Frames | Channels | Processor seconds |\n| --- | --- | --- | --- | --- |")
    simulate = pq.simulate
    for name, phases, frames in STUDIES:
        case = pq.read_case(name)
        start = time.process_time()
        channels = simulate(case, phases=phases, frames=frames, pmus=case["bus"][::2, 0]).recording.channels
        print(f"| {name} | {phases} | {frames:,} | {len(channels):,} | {time.process_time() - start:.2f} |")


if __name__ == "__main__":
    main()
