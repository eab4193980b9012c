"""Keep the data from being sharper than the normal equations can hold."""

from dataclasses import replace

import numpy as np

from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.model import Network
from pmu_quality.screening.summary import Summary

# In units of the noise. Rounding adds 1e-16 times its square to the information on a parameter; a class gives it 1e5.
_LARGEST_TERMS = 1e9


def with_rounding_noise(network: Network, metering: Metering, summary: Summary) -> Summary:
    """Widen the noise of each reading that is a tiny difference of huge terms, as a very short line's current is."""
    space, noise = StateSpace.of(metering.matrix(network), metering.phases), summary.column_noise
    voltages = space.solver(noise).states(summary.strongest(summary.columns.shape[1]) / noise[:, None])
    terms = np.linalg.norm(abs(space.matrix) @ np.abs(voltages), axis=1)
    return replace(summary, column_noise=np.maximum(noise, terms / _LARGEST_TERMS))
