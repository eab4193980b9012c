"""Learn how far ordinary lines are from the case, by maximizing the marginal likelihood."""

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import INSTRUMENT_KINDS, SPREADS

_LEAST_SPREAD = 1e-4
_LARGEST_CHANGE = 6.0  # per round: each parameter is judged with the others' slack as it was
_OUTLIER_CHANCE, _OUTLIER_VARIANCE = 0.03, 0.3**2
_CLASS_EVIDENCE = 8.0  # log likelihood that it takes to disbelieve the stated class


def learned_spreads(posterior: Posterior) -> Floats:
    priors = posterior.priors
    information, multiplier = posterior.single_testimony()
    independent = np.zeros(len(information), bool)
    for family, slots in priors.slots.items():
        independent[slots] = np.count_nonzero(priors.covariance(family), axis=2) == 1
    spreads = priors.spreads.copy()
    for kind, plausible in enumerate(SPREADS.values()):
        heard = (priors.kind == kind) & independent & (information > 1)
        if not heard.any():
            continue
        # Each parameter as the data alone give it, with the variance that it has for other reasons than the spread.
        estimate = multiplier[heard] / information[heard]
        other = 1 / information[heard] + priors.stated_variance[heard]
        if kind in INSTRUMENT_KINDS:
            trials = np.concatenate([[0], np.geomspace(_LEAST_SPREAD, 3 * plausible, 60)])
            belief = np.where(trials == 0, _CLASS_EVIDENCE, 0)
        else:
            trials = np.maximum(spreads[kind] * np.geomspace(1 / _LARGEST_CHANGE, _LARGEST_CHANGE, 41), _LEAST_SPREAD)
            belief = np.log(trials) - (trials / plausible) ** 2 / 2  # a few lines cannot prove a spread of zero
        ordinary = _log_density(estimate, other + trials[:, None] ** 2)
        outlying = _log_density(estimate, other + _OUTLIER_VARIANCE + estimate**2 / 9) + np.log(_OUTLIER_CHANCE)
        spreads[kind] = trials[(np.logaddexp(ordinary, outlying).sum(axis=1) + belief).argmax()]
    return spreads


def _log_density(value: Floats, variance: Floats) -> Floats:
    return np.asarray(-(value**2 / variance + np.log(variance)) / 2)
