"""The recording's own measure of a large or a small current, which is the same on any MVA base."""

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.estimation.measurement import Metering

_IDLE_SHARE = 1e-3  # of the heavy currents; below it a channel is idle, and says nothing about the network's size
_LEAST_VOLTAGE = 0.1  # p.u.; a voltage's base does not depend on the MVA base
_LEAST_CURRENT = 1 / 3  # of the scale; an instrument's noise does not fall with its reading below about this


def current_scale(magnitude: Floats, metering: Metering) -> float:
    """The median RMS magnitude of the currents that carry load, in p.u.; 1 if there is none.

    `magnitude` has one entry for each channel, and may be NaN or 0. IEEE 118 on 100 MVA gives about 0.3.
    """
    currents = ~metering.is_voltage & (magnitude > 0)
    sizes = magnitude[currents & metering.reads_power if (currents & metering.reads_power).any() else currents]
    if len(sizes) == 0:
        return 1.0
    return float(np.median(sizes[sizes >= _IDLE_SHARE * np.quantile(sizes, 0.9, method="lower")]))


def reference_magnitudes(magnitude: Floats, metering: Metering) -> Floats:
    """Each channel's RMS magnitude, but at least 0.1 p.u. for a voltage and a third of the scale for a current."""
    least = np.where(metering.is_voltage, _LEAST_VOLTAGE, _LEAST_CURRENT * current_scale(magnitude, metering))
    return np.asarray(np.fmax(magnitude, least))
