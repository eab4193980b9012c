"""The published method (Wang et al.): biases by least squares for each candidate line, and their cluster about zero.

The seven biases are the magnitudes of Vs, Vr, Is and Ir, in p.u., and the angles of Vs, Vr and Is against Ir's,
in radians. A reading plus its bias is the truth.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from sklearn.cluster import DBSCAN

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints

ERROR_BAND = 0.2
# The largest search distance: biases this close count as equal. The paper gives none. Its cases reproduce from 1e-5 to
# 5e-5; below that the linearization decides, and above it a wrong line gathers a larger cluster than the true one.
RADIUS = 2e-5
WIDEST_RADIUS = 1e-3  # about half of the angle bias that the paper seeks
_TIE = 0.2  # of the radius; the grids do not resolve a smaller difference of eps
_MIN_POINTS = 3
_CANDIDATES_PER_BLOCK = 20_000
_ZOOMS, _ZOOM_POINTS = 4, 11


@dataclass(frozen=True, eq=False)
class BiasMap:
    """Equation 21: the biases are `constant + slopes @ (r, x, b)`."""

    constant: Floats
    slopes: Floats
    scatter: float  # the largest standard deviation that noise gives a bias

    @classmethod
    def fit(cls, phasors: Complexes) -> Self:
        vs, vr, i_s, ir = phasors.T
        computed, sensitivity = line_parameters(phasors[(i_s * vr != ir * vs) & (vs != -vr)])
        inverse = np.linalg.pinv(sensitivity.reshape(-1, 7))
        design = np.column_stack([sensitivity.reshape(-1, 7), np.tile(np.eye(3), (len(computed), 1))])
        noise = (
            computed.ravel() - design @ np.linalg.lstsq(design, computed.ravel())[0]
        )  # what no line or bias explains
        scatter = float(np.linalg.norm(inverse * noise, axis=1).max())
        return cls(-inverse @ computed.ravel(), inverse.reshape(7, len(computed), 3).sum(axis=1), scatter)

    @property
    def radius(self) -> float:
        """As wide as the noise needs, or it would leave no cluster at all."""
        return float(np.clip(self.scatter, RADIUS, WIDEST_RADIUS))

    def biases(self, candidates: Floats) -> Floats:
        """[..., 7] for [..., (r, x, b)]."""
        return np.asarray(self.constant + candidates @ self.slopes.T)


@dataclass(frozen=True, eq=False)
class Candidate:
    values: Floats  # (r, x, b)
    biases: Floats
    outliers: Bools  # the biases outside the cluster, which are taken to be real
    eps: float  # the least search distance that holds the cluster together


def line_parameters(phasors: Complexes) -> tuple[Floats, Floats]:
    """Each frame's own [frame, (r, x, b)] by equations 7 and 8, and their [frame, 3, 7] slopes by the biases.

    Z = (Vs² − Vr²) / (Is Vr − Ir Vs) and Y = 2 (Is + Ir) / (Vs + Vr), from [frame, (Vs, Vr, Is, Ir)].
    """
    vs, vr, i_s, ir = phasors.T
    cross, total = i_s * vr - ir * vs, vs + vr
    z, y = (vs**2 - vr**2) / cross, 2 * (i_s + ir) / total
    z_slopes = np.array([2 * vs + z * ir, -2 * vr - z * i_s, -z * vr, z * vs]) / cross
    y_slopes = np.array([-y, -y, np.full_like(y, 2), np.full_like(y, 2)]) / total
    moves = np.hstack([np.exp(1j * np.angle(phasors)), 1j * phasors[:, :3]])
    z_slopes, y_slopes = (np.vstack([slopes, slopes[:3]]).T * moves for slopes in (z_slopes, y_slopes))
    return np.column_stack([z.real, z.imag, y.imag]), np.stack([z_slopes.real, z_slopes.imag, y_slopes.imag], axis=1)


def zero_cluster(biases: Array, radius: float = RADIUS) -> tuple[Ints, Floats]:
    """For [candidate, 7] biases, how many lie in DBSCAN's cluster about zero, and the least eps that holds them.

    On a line, that cluster is the run of sorted points around zero whose gaps are all within the radius.
    """
    points = np.zeros((len(biases), 8), biases.dtype)
    points[:, :7] = biases
    points.sort(axis=1)
    ordered = np.ascontiguousarray(points.T)
    gaps = ordered[1:] - ordered[:-1]
    size, eps = np.zeros(len(biases), np.int8), np.zeros(len(biases), biases.dtype)
    for beyond_zero, outward in ((ordered[:-1] >= 0, range(7)), (ordered[:-1] < 0, range(6, -1, -1))):
        unbroken = np.ones(len(biases), bool)
        for gap in outward:
            unbroken &= (gaps[gap] <= radius) | ~beyond_zero[gap]
            joins = unbroken & beyond_zero[gap]
            size += joins
            np.maximum(eps, gaps[gap] * joins, out=eps)
    return size, eps


def dbscan_members(biases: Floats, radius: float = RADIUS) -> Bools:
    """Which of one candidate's biases scikit-learn's DBSCAN puts with zero, whose weight makes it a core point."""
    points, weights = np.append(0, biases)[:, None], np.append(_MIN_POINTS, np.ones(len(biases)))
    labels = DBSCAN(radius, min_samples=_MIN_POINTS, algorithm="kd_tree").fit_predict(points, sample_weight=weights)
    return np.asarray(labels[1:] == labels[0])


def scan(bias_map: BiasMap, case: Floats, radius: float = RADIUS, points: int = 101, count: int = 8) -> list[Candidate]:
    """The best candidates within ±20 % of the case: the largest cluster first, then the smallest eps.

    A step of the grid of points³ moves the biases by more than the radius. So its best `count`, and as many lines at
    which three biases are exactly zero, are searched again on finer grids.
    """
    band = ERROR_BAND * np.abs(case)
    corners = np.clip(_three_zeros(bias_map), case - band, case + band)
    size, eps = zero_cluster(bias_map.biases(corners), radius)
    starts = [*best_on_grid(bias_map, case - band, case + band, points, count, radius)]
    finalists = []
    for values in [*starts, *corners[np.lexsort((eps, -size))[:count]]]:
        reach = 4 * band / (points - 1)
        for _ in range(_ZOOMS):
            low, high = np.maximum(values - reach, case - band), np.minimum(values + reach, case + band)
            values = best_on_grid(bias_map, low, high, _ZOOM_POINTS, 1, radius)[0]
            reach = reach * 3 / (_ZOOM_POINTS - 1)
        finalists.append(clustered(bias_map, values, radius))
    best = min(finalists, key=lambda one: (one.outliers.sum(), one.eps))

    def rank(one: Candidate) -> tuple[int, float, float]:
        """A wrong r moves both voltage angles alike, so a bias on either gives a tie, which the case decides."""
        distance = np.linalg.norm((one.values - case)[band > 0] / band[band > 0])
        return int(one.outliers.sum()), max(one.eps, best.eps + _TIE * radius), float(distance)

    return sorted(finalists, key=rank)


def _three_zeros(bias_map: BiasMap) -> Floats:
    """[35, (r, x, b)]: for each three of the seven biases, the line at which they vanish."""
    threes = np.array(list(combinations(range(7), 3)))
    return np.asarray(-np.einsum("cij,cj->ci", np.linalg.pinv(bias_map.slopes[threes]), bias_map.constant[threes]))


def clustered(bias_map: BiasMap, values: Floats, radius: float = RADIUS) -> Candidate:
    biases = bias_map.biases(values)
    return Candidate(values, biases, ~dbscan_members(biases, radius), float(zero_cluster(biases[None], radius)[1][0]))


def best_on_grid(
    bias_map: BiasMap, low: Floats, high: Floats, points: int, count: int, radius: float = RADIUS
) -> Floats:
    """The `count` best [candidate, (r, x, b)] of an even grid between two corners."""
    axes = [np.unique(np.linspace(start, end, points)) for start, end in zip(low, high, strict=True)]
    by_r, by_x, by_b = (np.outer(axis, slope) for axis, slope in zip(axes, bias_map.slopes.T, strict=True))
    face = (bias_map.constant + by_x[:, None] + by_b).reshape(-1, 7)
    ranks = []
    for block in np.array_split(by_r, min(len(by_r), len(by_r) * len(face) // _CANDIDATES_PER_BLOCK + 1)):
        size, eps = zero_cluster((block[:, None] + face).reshape(-1, 7).astype(np.float32), radius)
        ranks.append(eps / (2 * radius) - size.astype(float))
    rank = np.concatenate(ranks)
    best = np.argpartition(rank, min(count, len(rank)) - 1)[:count]
    indices = np.unravel_index(best[np.argsort(rank[best])], [len(axis) for axis in axes])
    return np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
