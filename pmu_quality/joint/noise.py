"""Whatever the model misses in a channel counts as its noise, so that it widens intervals and misleads nothing."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Complexes, Floats, Sparse
from pmu_quality.estimation.least_squares import StateSolver
from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.slices import Slices
from pmu_quality.joint.unknowns.weather import feels_weather

CLEAR_MISFIT = 14.0  # log likelihood
_MOST_ROUNDS = 25
_ECHO = 0.05  # of the worst misfit; a smaller one far away may be its echo, and waits
_LEAST_REDUNDANCY = 1e-5
_PROBES, _LEAST_PROBES = 64, 8
_DRIFT_COSINES = 12  # the slowest ones, in which the unknowns that drift are at home
_PROBE_ROUNDS = 3


def slow_noise(slices: Slices, evidence: Evidence, start: Floats) -> Floats:
    """The noise at the slow frequencies that the columns hold, from cosines of time that were not fitted.

    It is Förstner's estimate of variance components, from `start`, and never below the noise of one frame.
    """
    if evidence.timeline is None:
        return start
    probes = [_probes(slices, evidence, number) for number in range(len(evidence.segments))]
    if sum(one.shape[1] for one in probes) < _LEAST_PROBES:
        return np.maximum(start, evidence.timeline.column_noise)
    noise, least = start, evidence.least_noise
    for _ in range(_PROBE_ROUNDS):
        ratio, count, _ = _misfit(slices.solvers, probes, evidence, noise)
        wanted = noise * np.sqrt(ratio)
        beyond_chance = wanted**2 > least**2 * (1 + 2 / np.sqrt(np.maximum(count, 1)))
        noise, before = np.where(beyond_chance, wanted, least), noise
        if np.abs(np.log(noise / before)).max() < 0.3:
            break
    return noise


def misfit_noise(linearization: Linearization, evidence: Evidence, noise: Floats, least_gain: float) -> Floats:
    """Widen the channels that miss most in their neighbourhood, and those alike, until none misses."""
    touches = sparse.csr_array(linearization.slices.metering.matrix(linearization.slices.network) != 0)
    columns = [linearization.columns[:, span] for span in evidence.spans]
    for _ in range(_MOST_ROUNDS):
        ratio, count, redundancy = _misfit(linearization.slices.solvers, columns, evidence, noise)
        ratio = np.maximum(ratio, 1)
        gains = count * (ratio - 1 - np.log(ratio))  # in log likelihood, from letting the noise be what it seems
        if gains.max() < least_gain:
            break
        # Twice what fits on average, since a misfit often sits in one column.
        worst = gains > 0.8 * np.maximum(_largest_near(gains, touches), max(least_gain, _ECHO * gains.max()))
        noise = noise * np.sqrt(np.where(worst, 1 + (2 * ratio - 1) / redundancy, 1))
    return noise


def _largest_near(values: Floats, touches: Sparse) -> Floats:
    """Per channel, among those within two branches. `touches` is [channel, state]."""
    for _ in range(2):
        at_states = touches.multiply(values[:, None]).max(axis=0).toarray().ravel()
        values = touches.multiply(at_states[None]).max(axis=1).toarray().ravel()
    return values


def _misfit(
    solvers: Sequence[StateSolver], columns: Sequence[Complexes], evidence: Evidence, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """Per channel: its residual variance over the expected one, its number of columns and its mean redundancy."""
    squares, expected, count = np.zeros((3, len(noise)))
    for segment, known, own in zip(evidence.segments, solvers, columns, strict=True):
        if own.shape[1]:
            solver = known if noise is evidence.noise else known.space.solver(noise)
            residuals = solver.residuals(own * (segment.used / noise)[:, None], refine=True)
            squares += (np.abs(residuals) ** 2).sum(axis=1) / 2
            expected += own.shape[1] * segment.used * solver.redundancy
            count += own.shape[1] * segment.used
    redundancy = np.maximum(expected / np.maximum(count, 1), _LEAST_REDUNDANCY)
    return squares / np.maximum(count, 1) / redundancy, count, redundancy


def _probes(slices: Slices, evidence: Evidence, number: int) -> Complexes:
    """[channel, probe]: sums of one segment's frames that are orthogonal to its columns."""
    timeline, own = slices.timeline, evidence.segments[number].slices
    root, share = np.sqrt(timeline.frames[own])[:, None], len(own) / len(timeline)
    fitted = evidence.weights[own, evidence.spans[number]] / root
    slowest = 1 + round(share * _DRIFT_COSINES * feels_weather(timeline))
    count = min(round(share * _PROBES), len(own) // 2 - fitted.shape[1] - slowest)
    if count < 1:
        return np.zeros((len(timeline.values), 0), complex)
    cosines = np.cos(np.pi * np.outer(np.arange(len(own)) + 0.5, np.arange(slowest + count)) / len(own))
    basis = np.linalg.qr(np.hstack([cosines[:, :slowest], fitted, cosines[:, slowest:]]))[0][:, -count:]
    return np.asarray(slices.steadied[:, own] @ (root * basis))
