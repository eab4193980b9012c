"""`pq.estimate` beside its peers, on every voltage and both currents of every branch, with one thread each."""

from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

import pmu_quality as pq
from tests.benchmarks import peers, recordings
from tests.benchmarks.measuring import best_of, print_header, print_row, verdict

NOISE, GOAL_WITH_TESTS = 3e-4, 5
PANDAPOWER_BUSES = 1000  # its matrices are dense; on case9241pegase it gives no result within 8 GB
JOBS = [("case118", 10_000, 100), ("case9241pegase", 100, None)]  # frames, and the goal without tests


def compare(name: str, frames: int, goal_without: int | None) -> None:
    case = pq.read_case(name)
    study = recordings.simulated(name, frames, pmus=case["bus"][:, 0], noise=NOISE, wrong_lines=0, gaps=0)
    # The peers take no gaps, so they get the complete frames, and so does our run without tests.
    complete = study.recording
    gaps = np.random.default_rng(0).random(complete.values.shape) < recordings.GAPS
    with_gaps = pq.Recording(complete.times, complete.channels, np.where(gaps, np.nan, complete.values))
    theirs, voltages = best_of(2, peers.power_grid_model(case, complete, NOISE))

    def show(tool, seconds, voltages=None, goal=None):
        error = "" if voltages is None else f"{np.nanstd(voltages - study.true_voltages[: len(voltages)]):.1e}"
        remark = f"{goal}: {verdict(theirs >= goal * seconds)}" if goal else ""
        print_row(f"{name}, {frames:,} frames", tool, f"{seconds:,.3f}", f"{theirs / seconds:,.3g}", error, remark)

    show(f"power-grid-model {version('power-grid-model')}", theirs, voltages)
    show("a copy of the input", best_of(5, complete.values.copy)[0])
    for label, recording, tests, goal in (
        ("without tests", complete, False, goal_without),
        ("without tests, with gaps", with_gaps, False, None),
        ("with tests and gaps", with_gaps, True, GOAL_WITH_TESTS),
    ):
        seconds, states = best_of(3, partial(pq.estimate, case, recording, noise=NOISE, bad_data=tests))
        show(f"pmu-quality {label}", seconds, states.voltages, goal)
    if len(case["bus"]) <= PANDAPOWER_BUSES and find_spec("pandapower"):
        seconds, voltages = best_of(2, peers.pandapower(case, complete, NOISE))
        show(f"pandapower {version('pandapower')}, from its first frame", seconds * frames, voltages)


def main() -> None:
    print_header("Work", "Tool", "Seconds", "Times as fast as power-grid-model", "RMS error, p.u.", "Goal")
    for job in JOBS:
        compare(*job)
