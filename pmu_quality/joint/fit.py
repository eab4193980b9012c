"""Gauss-Newton on the joint model, in rounds between which a method revises the priors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.joint.linearization import Evidence, Linearization
from pmu_quality.joint.misfit import CLEAR_MISFIT, misfit_gains, widened_noise
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import Priors

_MOST_ROUNDS, _MOST_STEPS = 20, 8
_LARGEST_STEP, _LARGEST_PARAMETER = 0.7, 12.0

# From the posterior and the round's number: new priors and the parameters to go on from, or None when content.
Revision = Callable[[Posterior, int], tuple[Priors, Floats] | None]


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: Floats  # where the posterior was linearized
    posterior: Posterior
    noise: Floats  # per channel, widened where it misfits
    settled: bool


def fit_in_rounds(
    model: JointModel, columns: Complexes, noise: Floats, parameters: Floats, priors: Priors, revise: Revision
) -> Fit:
    evidence = Evidence.of(model, columns, noise)
    rounds = 0
    while True:
        parameters, linearization = converged(model, evidence, parameters, priors)
        posterior = Posterior(linearization, parameters, priors)
        if (rounds := rounds + 1) == _MOST_ROUNDS:
            return Fit(parameters, posterior, evidence.noise, settled=False)
        wider = _honest_noise(linearization, posterior, evidence, noise)
        # In the later rounds noise only widens, so that the search must end.
        wider = np.maximum(wider, evidence.noise) if rounds > _MOST_ROUNDS / 2 else wider
        if np.abs(np.log(wider / evidence.noise)).max() > 0.7:
            evidence = replace(evidence, noise=wider)
        elif revised := revise(posterior, rounds):
            priors, parameters = revised[0], stepped(parameters, revised[1] - parameters)
        else:
            return Fit(parameters, posterior, evidence.noise, _is_small(linearization))
        del linearization, posterior  # two factors at once would double the peak memory


def converged(
    model: JointModel, evidence: Evidence, parameters: Floats, priors: Priors
) -> tuple[Floats, Linearization]:
    """There is no line search: the valleys are narrow and curved, and a search would crawl along them."""
    precision = priors.precision()
    for _ in range(_MOST_STEPS - 1):
        linearization = Linearization(model, evidence, parameters, precision)
        if _is_small(linearization):
            return parameters, linearization
        parameters = stepped(parameters, linearization.step)
        del linearization
    return parameters, Linearization(model, evidence, parameters, precision)


def stepped(parameters: Floats, step: Floats) -> Floats:
    return np.clip(parameters + np.clip(step, -_LARGEST_STEP, _LARGEST_STEP), -_LARGEST_PARAMETER, _LARGEST_PARAMETER)


def _is_small(linearization: Linearization) -> bool:
    """The linear model can be trusted over the step that is left."""
    size = np.abs(linearization.step).max()
    return bool(linearization.improvement < 1 or (size < 0.02 and linearization.improvement < 1e3))


def _honest_noise(linearization: Linearization, posterior: Posterior, evidence: Evidence, stated: Floats) -> Floats:
    """A misfit counts only if it is far larger than what any fault that is yet to be found would explain."""
    least = max(CLEAR_MISFIT, 2 * max((move.gain for move in posterior.moves(0)), default=0))
    if (evidence.noise > stated).any() or misfit_gains(linearization.solver, linearization.residuals).max() > least:
        return widened_noise(linearization.solver.space, evidence.columns, stated, least)
    return stated
