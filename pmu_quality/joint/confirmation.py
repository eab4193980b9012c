"""Try each fault on each half of the recording. One that a half refutes is likely an echo of what the model lacks."""

from dataclasses import replace

import numpy as np

from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.fit import Fit
from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.priors import Member

_COLUMNS = 8
_LEAST_SLICES = 10
_CLEAR = 4.0  # standard deviations by which a half must fall short of the whole


def refuted_members(model: JointModel, evidence: Evidence, fit: Fit, members: list[Member]) -> list[Member]:
    """Those of which one half shows clearly less than half. A half that cannot see a fault does not refute it."""
    timeline, fitted = evidence.timeline, np.flatnonzero(evidence.weights.any(axis=1))
    if timeline is None or not members or len(fitted) < 2 * _LEAST_SLICES:
        return []
    whole, priors = fit.posterior.mean, fit.posterior.priors
    clearness = np.abs(whole) / np.sqrt(np.abs(fit.posterior.variance))
    slots = np.array([max(model.slots[one.family][one.number], key=lambda slot: clearness[slot]) for one in members])
    refuted = np.zeros(len(members), bool)
    for half in np.array_split(fitted, 2):
        kept = np.isin(np.arange(len(timeline)), half)
        own = Evidence.over_time(timeline, list(evidence.segments), evidence.noise, _COLUMNS, kept)
        linearization = Linearization(model, replace(own, noise=fit.noise), whole, priors.precision())
        lost = -linearization.step[slots] * np.sign(whole[slots])
        deviations = np.sqrt(np.abs(linearization.covariances(slots, slots)))
        refuted |= lost > np.maximum(np.abs(whole[slots]) / 2, _CLEAR * deviations)
    return [member for member, fails in zip(members, refuted, strict=True) if fails]
