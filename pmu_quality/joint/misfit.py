"""Channels that no constant correction reconciles with the rest get a wider noise, so they mislead nothing else."""

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.estimation.least_squares import StateSolver, StateSpace
from pmu_quality.screening.low_rank import power

CLEAR_MISFIT = 14.0  # log likelihood
_MOST_ROUNDS = 25
_LEAST_REDUNDANCY = 1e-5


def misfit_gains(solver: StateSolver, residuals: Complexes) -> Floats:
    """Per channel, the log likelihood won by letting its noise be whatever its residuals ask for."""
    ratio = np.maximum(_variance_ratio(solver, residuals), 1)
    return np.asarray(residuals.shape[1] * (ratio - 1 - np.log(ratio)))


def widened_noise(space: StateSpace, columns: Complexes, noise: Floats, least_gain: float) -> Floats:
    """Widen the worst channel, and those that cannot be told from it, until no misfit wins `least_gain`."""
    for _ in range(_MOST_ROUNDS):
        solver = space.solver(noise)
        residuals = solver.residuals(columns / noise[:, None], refine=True)
        ratio, gains = _variance_ratio(solver, residuals), misfit_gains(solver, residuals)
        if gains.max() < least_gain:
            break
        # Twice what fits on average, since a misfit often sits in one column.
        noise = noise * np.sqrt(np.where(gains > 0.8 * gains.max(), 1 + (2 * ratio - 1) / solver.redundancy, 1))
    return noise


def _variance_ratio(solver: StateSolver, residuals: Complexes) -> Floats:
    return np.asarray(power(residuals).mean(axis=1) / 2 / np.maximum(solver.redundancy, _LEAST_REDUNDANCY))
