"""Gauss-Newton on the joint model, in rounds between which a method revises the priors."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmu_quality.arrays import Bools, Floats
from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.noise import CLEAR_MISFIT, misfit_noise, slow_noise
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import Priors
from pmu_quality.joint.search import RIVAL_MARGIN

_MOST_ROUNDS, _FREE_ROUNDS, _MOST_STEPS = 20, 7, 8
_MANY_CHANNELS = 2000
_FEW = 0.02  # of the channels
_LARGEST_STEP, _LARGEST_PARAMETER = 0.7, 12.0
_LINEAR_STEP = 0.02  # the model is linear enough over a step of this size
_ORDINARY_CHANNELS = 100  # chi-square adds up over the network, so more channels may leave more of it
_NEW_NOISE = 0.7  # log of the change in a channel's noise that calls for another round

_log = logging.getLogger(__name__)

# From the posterior and the round's number: new priors and the parameters to go on from, or None when content.
Revision = Callable[[Posterior, int], tuple[Priors, Floats] | None]


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: Floats  # where the posterior was linearized
    posterior: Posterior
    noise: Floats  # per channel, widened where it misfits
    slow_noise: Floats  # the same before any misfit of the fitted columns themselves
    unsettled: Bools  # per parameter: it was still moving when the fit ended

    @property
    def settled(self) -> bool:
        return not self.unsettled.any()


def fit_in_rounds(
    model: JointModel,
    evidence: Evidence,
    parameters: Floats,
    priors: Priors,
    revise: Revision,
    most_if_large: int = _MOST_ROUNDS,
) -> Fit:
    slow = evidence.noise
    # Each corner settles within a few rounds, but among thousands of channels one is always on the move.
    rounds, most_rounds = 0, _MOST_ROUNDS if len(slow) < _MANY_CHANNELS else most_if_large
    while True:
        parameters, linearization = converged(model, evidence, parameters, priors)
        posterior = Posterior(linearization, parameters, priors)
        _log.info("Round %d of the fit: %d faults so far.", rounds := rounds + 1, len(priors.faulty()))
        if rounds >= most_rounds:
            return Fit(parameters, posterior, evidence.noise, slow, _unsettled(posterior))
        slow = slow_noise(linearization.slices, evidence, slow)
        # A misfit counts only if it is far larger than what any fault that is yet to be found would explain.
        # The first round's noise is a guess, and a fault would gain more if it was too wide.
        sharper = max(float((evidence.noise / slow).max()), 1) ** 2 if rounds == 1 else 1
        least = max(CLEAR_MISFIT, 2 * sharper * max((move.gain for move in posterior.moves(0)), default=0))
        noise = misfit_noise(linearization, evidence, slow, least)
        # In the later rounds noise only widens, so that the search must end.
        noise = np.maximum(noise, evidence.noise) if rounds > _FREE_ROUNDS else noise
        change = np.log(noise / evidence.noise)
        # On a large network some corner's noise changes in every round, and the rest need not wait for it.
        if (change > _NEW_NOISE).mean() < _FEW and (revised := revise(posterior, rounds)):
            priors, parameters = revised[0], stepped(parameters, revised[1] - parameters)
        elif np.abs(change).max() < _NEW_NOISE:
            return Fit(parameters, posterior, evidence.noise, slow, _unsettled(posterior))
        else:
            parameters = stepped(parameters, linearization.step)
        evidence = replace(evidence, noise=noise)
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
    size = np.abs(linearization.step[: linearization.steady_size]).max()  # what varies with time is nearly linear
    extent = max(len(linearization.columns) / _ORDINARY_CHANNELS, 1)
    return bool(linearization.improvement < extent * (1e3 if size < _LINEAR_STEP else 1))


def _unsettled(posterior: Posterior) -> Bools:
    """Parameters with a step still to take that is larger than their doubt, or with a clear change of state."""
    step = np.abs(posterior.linearization.step)
    moving = (step > 2 * np.sqrt(np.abs(posterior.variance))) & (step > _LINEAR_STEP / 10)
    moving &= not _is_small(posterior.linearization)
    for move in posterior.moves(2 * RIVAL_MARGIN, most=len(step)):
        moving[posterior.priors.slots[move.member.family][move.member.number]] = True
    return np.asarray(moving)
