"""Find the moments at which phasors mean little: short circuits, and the first frames of a PMU's filter."""

import numpy as np
from scipy import ndimage

from pmu_quality.arrays import Bools, Floats
from pmu_quality.joint.slices import Slices

_WILD = 40.0  # times the median change of a channel's residual; Gaussian noise reaches about 5
_SETTLING = 2  # slices on each side
_LARGEST_SHARE = 0.2


def median_where(sizes: Floats, counted: Bools) -> Floats:
    """Per row of values that are zero wherever they are not counted, and never negative."""
    middle = np.minimum(sizes.shape[1] - (counted.sum(axis=1) + 1) // 2, sizes.shape[1] - 1)
    return np.asarray(np.sort(sizes, axis=1)[np.arange(len(sizes)), middle])


def disturbed_slices(slices: Slices) -> Bools:
    """Those in which some residual leaps far more than it does otherwise."""
    used = slices.used[:, 1:] & slices.used[:, :-1]
    if used.shape[1] < 1 / _LARGEST_SHARE * (2 * _SETTLING + 2):
        return np.zeros(len(slices.timeline), bool)
    leaps = np.abs(np.diff(slices.residuals, axis=1)) * used
    usual = np.maximum(median_where(leaps, used), 0.1 / np.sqrt(np.median(slices.timeline.frames)))
    wildness = np.append((leaps / usual[:, None]).max(axis=0), 0)
    wildness = ndimage.maximum_filter1d(np.maximum(wildness, np.roll(wildness, 1)), 2 * _SETTLING + 1)
    return np.asarray(wildness > max(_WILD, float(np.quantile(wildness, 1 - _LARGEST_SHARE))))
