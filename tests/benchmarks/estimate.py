"""`pq.estimate` beside its peers, on every voltage and both currents of every branch, with one thread each."""

from functools import partial
from importlib.metadata import version

import numpy as np

import pmu_quality as pq
from tests.benchmarks import peers
from tests.benchmarks.measuring import best_of, memory_limit, print_header, print_row, verdict

NOISE, PEER_GIGABYTES = 3e-4, 8
JOBS = [("case118", 10_000, 20), ("case9241pegase", 100, 100)]  # frames, and the goal against power-grid-model


def compare(name: str, frames: int, goal: int) -> None:
    case = pq.read_case(name)
    study = pq.simulate(case, pmus=case["bus"][:, 0], frames=frames, instrument_class=0, noise=NOISE)
    ours, states = best_of(5, partial(pq.estimate, case, study.recording, noise=NOISE, bad_data=False))

    def show(tool, seconds, voltages=None, remark=""):
        error = "" if voltages is None else f"{np.std(voltages - study.true_voltages[: len(voltages)]):.1e}"
        print_row(f"{name}, {frames:,} frames", tool, f"{seconds:,.3f}", f"{seconds / ours:,.2f}", error, remark)

    show("a copy of the input", best_of(5, study.recording.values.copy)[0])
    show("pmu-quality", ours, states.voltages)
    seconds, voltages = best_of(2, peers.power_grid_model(case, study.recording, NOISE))
    show(
        f"power-grid-model {version('power-grid-model')}",
        seconds,
        voltages,
        f"{goal}: {verdict(seconds > goal * ours)}",
    )
    try:
        with memory_limit(PEER_GIGABYTES):  # pandapower's matrices are dense
            seconds, voltages = best_of(2, peers.pandapower(case, study.recording, NOISE))
        show(f"pandapower {version('pandapower')}, from its first frame", seconds * frames, voltages)
    except MemoryError:
        print_row(f"{name}, {frames:,} frames", f"pandapower {version('pandapower')}", f"over {PEER_GIGABYTES} GB")


def main() -> None:
    print_header("Work", "Tool", "Seconds", "Times ours", "RMS error, p.u.", "Goal")
    for job in JOBS:
        compare(*job)
