"""Truncated singular value decompositions. Arrays are [channel, frame], in units of the noise."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints
from pmu_quality.estimation.masks import positions

LEAST_FRAMES = 12  # with fewer, the signal cannot be told from noise
_SPARE_DIRECTIONS = 8
_FILLING_ROUNDS = 20
SAME_NUMBER = 1e-12  # relative; two magnitudes that differ by less were one number in the file
_LASTING_FRAMES, _LASTING_SHARE = 8, 1 / 6  # a component that spreads over either is no spike
_WHITE = 0.5  # correlation of successive frames; a load's is near 1
_ECHO_SHARE = 0.3  # of a component's power in the gaps, beyond chance
_SETTLED_FILL, _NEXT_TIER = 1 / 4, 1 / 3  # of a singular value: a fill's last change, and the values added together
_MEDIAN_FRAMES = 1000  # give a median to 5 %


@dataclass(frozen=True, eq=False)
class Svd:
    """readings ≈ left · diag(values) · right: left singular vectors, singular values and right singular vectors."""

    left: Complexes  # [channel, component]
    values: Floats
    right: Complexes  # [component, frame]

    def take(self, kept: Bools) -> "Svd":
        return Svd(self.left[:, kept], self.values[kept], self.right[kept])

    @property
    def lasting(self) -> Bools:
        """A spike makes a component of its own, confined to a few frames."""
        return np.asarray(
            1 / (power(self.right) ** 2).sum(axis=1) > min(_LASTING_FRAMES, _LASTING_SHARE * self.right.shape[1])
        )

    @property
    def white(self) -> Bools:
        """A frame says little about the next."""
        return np.asarray(np.abs((self.right[:, 1:] * self.right[:, :-1].conj()).sum(axis=1)) < _WHITE)

    def readings(self) -> Complexes:
        return np.asarray((self.left * self.values) @ self.right)


def power(values: Array) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def mean_power(values: Complexes) -> Floats:
    """Of each row, without a temporary array."""
    return np.asarray(np.vecdot(values, values).real / values.shape[1])


def noise_edge(channels: int, frames: int) -> float:
    """The largest singular value of pure noise (Marchenko and Pastur)."""
    return float(np.sqrt(2) * (np.sqrt(channels) + np.sqrt(frames)))


def truncated_svd(readings: Complexes, count: int) -> Svd:
    """A truncated singular value decomposition, by one seeded step of subspace iteration."""
    probe = np.random.default_rng(0).standard_normal((readings.shape[1], count + _SPARE_DIRECTIONS))
    basis = orthonormal(readings @ probe)
    basis = orthonormal(readings @ orthonormal((basis.conj().T @ readings).conj().T))
    turn, values, right = linalg.svd(basis.conj().T @ readings, full_matrices=False, check_finite=False)
    return Svd(basis @ turn[:, :count], values[:count], right[:count])


def outside_gaps(svd: Svd, gaps: Bools) -> Svd:
    """Leave out components that live in the gaps: they only echo an earlier, poorer fill."""
    if not gaps.any():
        return svd
    by_channel, by_frame = power(svd.left), power(svd.right)
    share = (by_channel * (sparse.csr_array(gaps).astype(float) @ by_frame.T)).sum(axis=0)
    by_chance = gaps.mean(axis=1) @ by_channel
    return svd.take(share <= by_chance + _ECHO_SHARE * (1 - by_chance))


def fit_around_gaps(readings: Complexes, gaps: Bools, svd: Svd) -> Complexes:
    """The components' fit, with each frame's mix and then each channel's shares refitted to what is present."""
    if not gaps.any() or len(svd.values) == 0:
        return svd.readings()
    present = np.where(gaps, 0, readings)
    # A frame that lacks a component's channels falls back on the component's usual size.
    usual = 2 * readings.shape[1] / np.maximum(svd.values, 1) ** 2
    mix = regress(svd.left, svd.left.conj().T @ present, gaps, usual)
    right = orthonormal(mix.T)
    return np.asarray(regress(right, (present @ right.conj()).T, gaps.T, np.full(len(usual), 1e-9)).T @ right.T)


def gap_widening(right: Complexes, gaps: Bools) -> Floats:
    """Per channel, how much its gaps widen the variance of its worst-seen mix of components."""
    widening = np.ones(len(gaps))
    if gaps.any() and len(right):
        channels, gram = _gram_without(right.T, gaps.T)
        widening[channels] = 1 / np.maximum(np.linalg.eigvalsh(gram)[:, 0], 1e-6)
    return widening


def completed(readings: Complexes, gaps: Bools, rank: int) -> Complexes:
    """Gaps filled from components that are added strongest first, so that no gap becomes a component itself."""
    filled = np.where(gaps, 0, readings)
    if not gaps.any():
        return filled
    count = 1
    for _ in range(_FILLING_ROUNDS):
        svd = truncated_svd(filled, min(count + _SPARE_DIRECTIONS, rank))
        taken = np.arange(len(svd.values)) < count
        better = np.where(gaps, fit_around_gaps(readings, gaps, outside_gaps(svd.take(taken), gaps)), readings)
        change, filled = linalg.norm(better - filled, check_finite=False), better
        if change > svd.values[taken][-1] * _SETTLED_FILL:
            continue  # the fill still moves by as much as a component is strong
        if taken.all():
            break
        count = int((svd.values >= svd.values[count] * _NEXT_TIER).sum())
    return filled


def typical_power(powers: Floats) -> Floats:
    """Each row's mean power of complex Gaussian samples, from the median so that outliers and NaN do not count."""
    ordered = np.sort(powers[:, :: max(1, powers.shape[1] // _MEDIAN_FRAMES) | 1], axis=1)
    middle = np.isfinite(ordered).sum(axis=1) // 2
    return np.asarray(
        np.nan_to_num(ordered[np.arange(len(ordered)), middle.clip(max=ordered.shape[1] - 1)]) / np.log(2)
    )


def orthonormal(columns: Complexes) -> Complexes:
    return np.asarray(linalg.qr(columns, mode="economic", check_finite=False)[0])


def sampled_frames(count: int, wanted: int) -> Ints:
    """In order, and at random: an even stride could fall in step with a slow PMU's gaps."""
    return np.sort(np.random.default_rng(0).permutation(count)[:wanted])


def regress(basis: Complexes, products: Complexes, gaps: Bools, ridge: Floats) -> Complexes:
    """Each column's coefficients on an orthonormal basis, from its products with the basis when its gaps are zero."""
    coefficients = products.copy()
    columns, gram = _gram_without(basis, gaps)
    gram += np.diag(np.maximum(ridge, 1e-12))
    coefficients[:, columns] = np.linalg.solve(gram, coefficients[:, columns].T[:, :, None])[:, :, 0].T
    return np.asarray(coefficients)


def _gram_without(basis: Complexes, gaps: Bools) -> tuple[Ints, Complexes]:
    """The columns that have gaps, and for each the basis's Gram matrix over the rows that are left."""
    at_row, at_column = positions(gaps)
    (rows, at_row), (columns, at_column) = (np.unique(each, return_inverse=True) for each in (at_row, at_column))
    count = basis.shape[1]
    vectors = np.ascontiguousarray(basis[rows])
    products = (vectors[:, :, None].conj() * vectors[:, None, :]).reshape(len(rows), count**2)
    lost = sparse.csr_array((np.full(len(at_row), -1.0), (at_column, at_row)), shape=(len(columns), len(rows)))
    gram = (lost @ products.view(float)).view(complex)
    gram[:, :: count + 1] += 1
    return columns, gram.reshape(-1, count, count)
