"""The time of DBSCAN's scan of a million candidate lines: python -m tests.benchmarks.dbscan_scan"""

import timeit

import numpy as np

from cases.dbscan_paper import LINE, SIZES, line_recording
from pmu_quality.methods.dbscan.scan import BiasMap, scan


def main() -> None:
    phasors = line_recording(SIZES * np.array([0, 0, 1, 0, 0, 1, 0]), noise=3e-4).values
    print("| Candidates | Seconds, best of 5 |\n| --- | --- |")
    for points in (41, 101, 201):
        times = timeit.repeat(lambda n=points: scan(BiasMap.fit(phasors), 1.03 * LINE, points=n), number=1, repeat=5)
        print(f"| {points**3:,} | {min(times):.2f} |")


if __name__ == "__main__":
    main()
