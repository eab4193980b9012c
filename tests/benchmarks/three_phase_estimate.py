"""Three phases on case3375wp with the `identify` plan, one line in eight untransposed."""

from functools import partial
from unittest.mock import patch

import numpy as np

import pmu_quality as pq
from pmu_quality.estimation import frames
from tests.benchmarks.measuring import best_of, print_header, print_row, verdict

FRAMES, SPIKES, NOISE, GOAL = 900, 9, 3e-4, 30


def main() -> None:
    case = pq.read_case("case3375wp")
    study = pq.simulate(case, phases=3, frames=FRAMES, rate=30, instrument_class=0, untransposed=1 / 8, spikes=SPIKES)
    estimate = partial(pq.estimate, case, study.recording, lines_abc=study.lines_abc, noise=NOISE)
    print(f"{FRAMES} frames, {len(study.recording.channels):,} channels, {SPIKES} spikes; set-up included.\n")
    print_header("Solve", "Bad-data tests", "Frames a second", "Rejected", "RMS error, p.u.", "Goal")
    for tests in (True, False):
        for decouple in (True, False):
            with patch.object(frames, "DecoupledEstimator", partial(frames.DecoupledEstimator, decouple=decouple)):
                seconds, states = best_of(3, partial(estimate, bad_data=tests))
            error = np.nanstd(states.voltages - study.true_voltages)
            goal = f"{GOAL}: {verdict(seconds < FRAMES / GOAL)}" if tests and decouple else ""
            labels = "by modes" if decouple else "coupled", "yes" if tests else "no"
            print_row(*labels, f"{FRAMES / seconds:.0f}", len(states.bad_data), f"{error:.1e}", goal)

    # Ordinary instruments leave constant residuals, so screening has to learn the patterns of the load.
    study = pq.simulate(case, phases=3, frames=240, rate=30, untransposed=1 / 8, spikes=SPIKES)
    seconds, states = best_of(1, partial(pq.estimate, case, study.recording, lines_abc=study.lines_abc, noise=NOISE))
    error = np.nanstd(states.voltages - study.true_voltages)
    print_row(
        "by modes; class 0.6, 240 frames", "yes", f"{240 / seconds:.0f}", len(states.bad_data), f"{error:.1e}", ""
    )
