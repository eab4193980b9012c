"""Find gross faults first. Sharp data would bend every ordinary parameter to fit a wrong ratio; blurred data cannot."""

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.joint.fit import stepped
from pmu_quality.joint.linearization import Evidence, Linearization
from pmu_quality.joint.model import CHANNEL, CLOCK, PHASE_SET, JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import Priors
from pmu_quality.joint.search import climbed, exchanged, pruned

_BLUR, _BLURRED_COLUMNS = 0.005, 3
_GROSS_GAIN = 100.0
_MOST_ROUNDS = 12
_LARGEST_FAULT = 8.0  # log of a factor; a gain that fits no constant value runs away beyond it


def gross_faults(model: JointModel, columns: Complexes, noise: Floats, priors: Priors) -> tuple[Floats, Priors]:
    """Parameters to start from, and the priors with the faults that were found."""
    columns = columns[:, :_BLURRED_COLUMNS]
    size = np.abs(columns[:, 0])
    one_per_unit = np.median(size[model.metering.is_voltage] if model.metering.is_voltage.any() else size)
    blurred = np.hypot(noise, _BLUR * np.maximum(size, 0.02 * one_per_unit))
    evidence = Evidence.of(model, columns, blurred)
    parameters: Floats = np.zeros(model.size)
    ordinary = priors
    for _ in range(_MOST_ROUNDS):
        linearization = Linearization(model, evidence, parameters, priors.precision(), rough=True)
        posterior = climbed(Posterior(linearization, parameters, priors), _GROSS_GAIN, share=0.2)
        if priors.faulty() and posterior.priors is priors:
            posterior = pruned(exchanged(posterior))
        step = posterior.priors.at_fault * posterior.mean - parameters
        if posterior.priors is priors and np.abs(step).max() < 0.02:
            return parameters, priors
        parameters, priors = _after_rough_step(model, parameters, step), posterior.priors
        if np.abs(parameters).max() > _LARGEST_FAULT:
            break
    return np.zeros(model.size), ordinary  # it ran astray, so start from the case


def _after_rough_step(model: JointModel, parameters: Floats, step: Floats) -> Floats:
    """In a rough linearization a step δ means that the reading times 1 − δ fits, however large δ is."""
    moved = stepped(parameters, step)
    for slots in (model.slots[CHANNEL], model.slots[PHASE_SET]):
        left = 1 - step[slots] @ [1, 1j]
        gain = np.exp(parameters[slots] @ [1, 1j]) / np.where(np.abs(left) < 0.02, 0.02, left)
        moved[slots] = np.column_stack([np.log(np.abs(gain)), np.angle(gain)])
    moved[model.slots[CLOCK]] = np.angle(np.exp(1j * moved[model.slots[CLOCK]]))
    return moved
