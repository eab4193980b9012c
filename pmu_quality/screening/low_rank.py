"""The few patterns in which all channels move together. Arrays are [channel, frame], in units of the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints

_SPARE_DIRECTIONS = 8
_FILLING_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Patterns:
    """readings ≈ shapes · diag(strengths) · courses, with orthonormal columns and rows."""

    shapes: Complexes  # [channel, pattern]
    strengths: Floats
    courses: Complexes  # [pattern, frame]

    def take(self, kept: Bools) -> "Patterns":
        return Patterns(self.shapes[:, kept], self.strengths[kept], self.courses[kept])

    @property
    def lasting(self) -> Bools:
        """A spike makes a pattern of its own, confined to a few frames."""
        return np.asarray(1 / (power(self.courses) ** 2).sum(axis=1) > min(8, self.courses.shape[1] / 6))

    @property
    def white(self) -> Bools:
        """A frame says little about the next."""
        return np.asarray(np.abs((self.courses[:, 1:] * self.courses[:, :-1].conj()).sum(axis=1)) < 0.5)

    def readings(self) -> Complexes:
        return np.asarray((self.shapes * self.strengths) @ self.courses)


def power(values: Array) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def noise_edge(channels: int, frames: int) -> float:
    """The largest singular value of pure noise (Marchenko and Pastur)."""
    return float(np.sqrt(2) * (np.sqrt(channels) + np.sqrt(frames)))


def strongest_patterns(readings: Complexes, count: int) -> Patterns:
    """A truncated singular value decomposition, by one seeded step of subspace iteration."""
    probe = np.random.default_rng(0).standard_normal((readings.shape[1], count + _SPARE_DIRECTIONS))
    basis = orthonormal(readings @ probe)
    basis = orthonormal(readings @ orthonormal((basis.conj().T @ readings).conj().T))
    turn, strengths, courses = linalg.svd(basis.conj().T @ readings, full_matrices=False, check_finite=False)
    return Patterns(basis @ turn[:, :count], strengths[:count], courses[:count])


def outside_gaps(patterns: Patterns, gaps: Bools) -> Patterns:
    """Leave out patterns that live in the gaps: they only echo an earlier, poorer fill."""
    if not gaps.any():
        return patterns
    by_channel, by_frame = power(patterns.shapes), power(patterns.courses)
    share = (by_channel * (sparse.csr_array(gaps).astype(float) @ by_frame.T)).sum(axis=0)
    by_chance = gaps.mean(axis=1) @ by_channel
    return patterns.take(share <= by_chance + 0.3 * (1 - by_chance))


def fit_around_gaps(readings: Complexes, gaps: Bools, patterns: Patterns) -> Complexes:
    """The patterns' fit, with each frame's mix and then each channel's shares refitted to what is present."""
    if not gaps.any() or len(patterns.strengths) == 0:
        return patterns.readings()
    present = np.where(gaps, 0, readings)
    # A frame that lacks a pattern's channels falls back on the pattern's usual size.
    usual = 2 * readings.shape[1] / np.maximum(patterns.strengths, 1) ** 2
    mix = _regress(patterns.shapes, present, gaps, usual)
    courses = orthonormal(mix.T)
    return np.asarray(_regress(courses, present.T, gaps.T, np.full(len(usual), 1e-9)).T @ courses.T)


def gap_widening(courses: Complexes, gaps: Bools) -> Floats:
    """Per channel, how much its gaps widen the variance of its worst-seen mix of patterns."""
    widening = np.ones(len(gaps))
    if gaps.any() and len(courses):
        channels, gram = _gram_without(courses.T, gaps.T)
        widening[channels] = 1 / np.maximum(np.linalg.eigvalsh(gram)[:, 0], 1e-6)
    return widening


def completed(readings: Complexes, gaps: Bools, most_patterns: int) -> Complexes:
    """Gaps filled from patterns that are added strongest first, so that no gap becomes a pattern itself."""
    filled = np.where(gaps, 0, readings)
    if not gaps.any():
        return filled
    count = 1
    for _ in range(_FILLING_ROUNDS):
        patterns = strongest_patterns(filled, min(count + _SPARE_DIRECTIONS, most_patterns))
        taken = np.arange(len(patterns.strengths)) < count
        better = np.where(gaps, fit_around_gaps(readings, gaps, outside_gaps(patterns.take(taken), gaps)), readings)
        change, filled = linalg.norm(better - filled, check_finite=False), better
        if change > patterns.strengths[taken][-1] / 4:
            continue  # the fill still moves by as much as a pattern is strong
        if taken.all():
            break
        count = int((patterns.strengths >= patterns.strengths[count] / 3).sum())
    return filled


def typical_power(powers: Floats) -> Floats:
    """Each row's mean power of complex Gaussian samples, from the median so that outliers and NaN do not count."""
    ordered = np.sort(powers[:, :: max(1, powers.shape[1] // 1000) | 1], axis=1)
    middle = np.isfinite(ordered).sum(axis=1) // 2
    return np.asarray(
        np.nan_to_num(ordered[np.arange(len(ordered)), middle.clip(max=ordered.shape[1] - 1)]) / np.log(2)
    )


def orthonormal(columns: Complexes) -> Complexes:
    return np.asarray(linalg.qr(columns, mode="economic", check_finite=False)[0])


def _regress(basis: Complexes, present: Complexes, gaps: Bools, ridge: Floats) -> Complexes:
    """Coefficients of each column of `present` on an orthonormal basis, leaving out that column's gaps."""
    coefficients = basis.conj().T @ present
    columns, gram = _gram_without(basis, gaps)
    gram += np.diag(np.maximum(ridge, 1e-12))
    coefficients[:, columns] = np.linalg.solve(gram, coefficients[:, columns].T[:, :, None])[:, :, 0].T
    return np.asarray(coefficients)


def _gram_without(basis: Complexes, gaps: Bools) -> tuple[Ints, Complexes]:
    """The columns that have gaps, and for each the basis's Gram matrix over the rows that are left."""
    rows, columns = np.flatnonzero(gaps.any(axis=1)), np.flatnonzero(gaps.any(axis=0))
    count = basis.shape[1]
    products = (basis[rows, :, None].conj() * basis[rows, None, :]).reshape(len(rows), -1)
    lost = (sparse.csr_array(gaps[np.ix_(rows, columns)].T).astype(float) @ products).reshape(-1, count, count)
    return columns, np.eye(count) - lost
