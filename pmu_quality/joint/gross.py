"""Find gross faults first. Sharp data would bend every ordinary parameter to fit a wrong ratio; blurred data cannot."""

from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.fit import stepped
from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import ORDINARY, Priors
from pmu_quality.joint.search import climbed, exchanged, pruned
from pmu_quality.screening.scale import current_scale

_BLUR, _BLURRED_COLUMNS = 0.005, 3
_LEAST_VOLTAGE, _LEAST_CURRENT = 0.02, 0.5  # of ordinary ones; a smaller reading is blurred as if it were this large
_GROSS_GAIN = 100.0
_MOST_ROUNDS = 12
_SETTLED = 0.02
_LARGEST_FAULT = 8.0  # log of a factor; a gain that fits no constant value runs away beyond it


def gross_faults(model: JointModel, evidence: Evidence, priors: Priors) -> tuple[Floats, Priors]:
    """Parameters to start from, and the priors with the faults that were found."""
    evidence, metering = evidence.first(_BLURRED_COLUMNS), model.metered.metering
    size = np.linalg.norm(evidence.columns, axis=1)
    voltage = np.median(size[metering.is_voltage & (size > 0)]) if size[metering.is_voltage].any() else 0
    least = np.where(metering.is_voltage, _LEAST_VOLTAGE * voltage, _LEAST_CURRENT * current_scale(size, metering))
    evidence = replace(evidence, noise=np.hypot(evidence.noise, _BLUR * np.maximum(size, least)))
    parameters: Floats = np.zeros(model.size)
    for _ in range(_MOST_ROUNDS):
        linearization = Linearization(model, evidence, parameters, priors.precision(), rough=True)
        posterior = climbed(Posterior(linearization, parameters, priors), _GROSS_GAIN, share=0.2)
        if priors.faulty() and posterior.priors is priors:
            posterior = pruned(exchanged(posterior))
        step = posterior.priors.at_fault * posterior.mean - parameters
        if posterior.priors is priors and np.abs(step).max() < _SETTLED:
            return parameters, priors
        parameters, priors = _after_rough_step(model, parameters, step), posterior.priors
        if np.abs(parameters).max() > _LARGEST_FAULT:
            break
    # Where it ran astray, start from the case.
    buses = model.metered.buses_of(model.nodes)
    astray = np.isin(buses, buses[np.abs(step) >= _SETTLED])
    for member in priors.faulty():
        if astray[model.slots[member.family][member.number]].any():
            priors = priors.with_state(member, ORDINARY)
    return parameters * priors.at_fault, priors


def _after_rough_step(model: JointModel, parameters: Floats, step: Floats) -> Floats:
    moved = stepped(parameters, step)
    for kind in model.steady:
        slots = model.slots[kind.name]
        moved[slots] = kind.after_rough_step(parameters[slots], step[slots], moved[slots])
    return moved
