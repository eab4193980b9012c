"""Keep the data from being sharper than the normal equations can hold."""

from dataclasses import replace

import numpy as np

from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.metered import MeteredNetwork

# In units of the noise. Rounding adds 1e-16 times its square to the information on a parameter; a class gives it 1e5.
_LARGEST_TERMS = 1e9
_EXACT_SHARE = 0.2  # of the noise of an ordinary current


def with_rounding_noise(metered: MeteredNetwork, evidence: Evidence) -> Evidence:
    """Widen the noise of each reading that is a tiny difference of huge terms, as a very short line's current is."""
    noise, terms = evidence.noise, np.zeros(evidence.columns.shape)
    for segment, span in zip(evidence.segments, evidence.spans, strict=True):
        solver = segment.solver(metered.network, metered.metering, np.ones(len(noise), complex), noise)
        terms[:, span] = abs(solver.space.matrix) @ np.abs(solver.states(evidence.columns[:, span] / noise[:, None]))
    rounding = np.linalg.norm(terms, axis=1) / _LARGEST_TERMS
    # A zero injection has no noise of its own, but beside a channel without any the states lose all their digits.
    if (exact := metered.metering.is_injection & ~evidence.columns.any(axis=1)).any() and len(metered.loaded_cts):
        rounding[exact] = np.maximum(rounding[exact], _EXACT_SHARE * np.median(noise[metered.loaded_cts]))
    return replace(evidence, noise=np.maximum(noise, rounding), least_noise=np.maximum(evidence.least_noise, rounding))
