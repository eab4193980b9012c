"""Three phases on case3375wp with the `identify` plan, one line in eight untransposed, and class 0.6 instruments."""

from functools import partial

import numpy as np

import pmu_quality as pq
from tests.benchmarks import recordings
from tests.benchmarks.measuring import best_of, print_header, print_row, verdict

FRAMES, SPIKES, NOISE, GOAL = 900, 9, 3e-4, 10


def main() -> None:
    study = recordings.simulated(
        "case3375wp", FRAMES, phases=3, untransposed=1 / 8, spikes=SPIKES, wrong_lines=0, gaps=0
    )
    complete = study.recording
    gaps = np.random.default_rng(0).random(complete.values.shape) < recordings.GAPS
    with_gaps = pq.Recording(complete.times, complete.channels, np.where(gaps, np.nan, complete.values))
    print(f"{FRAMES} frames, {len(complete.channels):,} channels, {SPIKES} spikes; set-up included.\n")
    print_header("Gaps", "Frames a second without tests", "With tests", "Rejected", "Ratio of the times", "Goal")
    for share, recording in ((0, complete), (recordings.GAPS, with_gaps)):
        estimate = partial(pq.estimate, study.case, recording, lines_abc=study.lines_abc, noise=NOISE)
        (plain, _), (tested, states) = (best_of(2, partial(estimate, bad_data=tests)) for tests in (False, True))
        rates, goal = (f"{FRAMES / each:.0f}" for each in (plain, tested)), f"{GOAL}: {verdict(tested <= GOAL * plain)}"
        print_row(f"{share:.1%}", *rates, len(states.bad_data), f"{tested / plain:.1f}", goal)
