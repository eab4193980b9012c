"""Fractions of a second that are written as counts, such as FRACSEC, in a unit that only their steps tell."""

from collections.abc import Sequence

import numpy as np

from pmu_quality.arrays import Floats, Ints

RATES = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 150, 200, 240)
TIME_BASES = (1, 10**6, 1000, 2**24, 10**7, 2**20, 2**16, 10**5, 10**4, *RATES[6:])
_SECOND = 10**9


def counts_per_second(seconds: Ints, counts: Floats, bases: Sequence[int]) -> int | None:
    """The first base by which frames follow each other at a usual rate, also where a second ends."""
    if not counts.any():
        return bases[0]
    seconds, counts = np.unique(np.column_stack([(seconds - seconds.min()) // _SECOND, counts]), axis=0).T
    within = np.diff(seconds) == 0
    for base in [base for base in bases if base > counts.max()]:
        if not within.any():  # a frame a second or fewer
            return base
        steps = np.diff(seconds + counts / base)
        step, across = np.median(steps[within]), steps[np.diff(seconds) == 1]
        is_usual = any(abs(step * rate - 1) < 0.05 + rate / 1000 for rate in RATES)
        if is_usual and 2 * (np.abs(across / step - 1) < 0.3).sum() >= len(across):
            return base
    return None


def own_time_bases(seconds: Ints, counts: Floats) -> list[int]:
    """A PMU may choose any TIME_BASE. It is then the last count of a second, plus a step."""
    seconds, counts = np.unique(np.column_stack([(seconds - seconds.min()) // _SECOND, counts]), axis=0).T
    steps, later = np.diff(counts), np.diff(seconds)
    if not ((later == 0).any() and (later == 1).any()):
        return []
    return [round(np.median(steps[later == 0]) - np.median(steps[later == 1]))]


def is_regular(times: Ints) -> bool:
    """Whether most steps are the usual one, or a multiple of it."""
    steps = np.diff(np.unique(times))
    multiples = steps / np.median(steps) if len(steps) >= 10 else np.ones(1)
    return bool((np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.1).mean() > 0.7)
