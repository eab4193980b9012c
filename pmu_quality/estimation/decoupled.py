"""The linear state estimator, factored once for all frames. Three phases are solved in their modes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.least_squares import factor_gain, scale_rows
from pmu_quality.estimation.observability import observability
from pmu_quality.network.sequence import TO_PHASES

_ALIKE = 1.25  # noises within this factor may share a weight; it costs under 1 % in accuracy
_DENSE_SIZE = 128
_ROUNDING = 1e-15  # of the diagonal


class DecoupledEstimator:
    """Weighted least squares for z = H v. Readings are [channel, frame] and states [solved column, frame].

    In modes, the gain matrix falls into three but for a few entries: those of untransposed lines, and of phases with
    unequal weights. The factorization carries these along, so their compensation is exact and needs no iteration.
    """

    def __init__(self, matrix: Sparse, noise: Floats, phases: int, decouple: bool = True) -> None:
        seen = observability(matrix)
        self.columns = np.flatnonzero(seen.independent)
        self.observable: Bools = seen.observable
        self.matrix = matrix if len(self.columns) == matrix.shape[1] else sparse.csr_array(matrix[:, self.columns])
        self.noise = noise
        self._weighted_adjoint = sparse.csr_array(scale_rows(self.matrix, noise**-2).conj().T)
        self.gain = self._weighted_adjoint @ self.matrix
        by_bus = seen.independent.reshape(-1, phases)
        self._in_modes = decouple and phases == 3 and bool((by_bus.all(axis=1) == by_bus.any(axis=1)).all())
        if self._in_modes and len(self.columns):
            self.gain = _in_modes(self.gain)
        self._factor = factor_gain(self.gain) if len(self.columns) else None

    def states(self, readings: Complexes, refine: bool = False) -> Complexes:
        states = self._solve(self._weighted_adjoint @ readings)
        return states + self._solve(self._weighted_adjoint @ (readings - self.matrix @ states)) if refine else states

    def hat_blocks(self, channels: Ints) -> Complexes:
        """For each row of `channels`, the hat matrix of the whitened readings among them: [row, channel, channel]."""
        count, size = channels.shape
        if self._factor is None:
            return np.zeros((count, size, size), complex)
        # With G = R Rᴴ, the hat matrix is Y Yᴴ for Y = H R⁻ᴴ. A row of Y is one path of the elimination tree.
        paths = scale_rows(self.matrix[channels.ravel()], 1 / self.noise[channels.ravel()]) @ self._inverse_root
        owner = np.repeat(np.arange(count * size) // size, np.diff(paths.indptr))
        _, columns = np.unique(owner * paths.shape[1] + paths.indices, return_inverse=True)
        apart = sparse.csr_array((paths.data, columns, paths.indptr), shape=(count * size, columns.max(initial=0) + 1))
        products, blocks = (apart @ apart.conj().T).tocoo(), np.zeros((count * size, size), complex)
        blocks[products.row, products.col % size] = products.data
        return blocks.reshape(count, size, size)

    @cached_property
    def _inverse_root(self) -> Sparse:
        """R⁻ᴴ, with a row for each solved column."""
        factor: Any = self._factor
        inverse = scale_rows(_inverse_of_lower(sparse.csr_array(factor.L)), factor.U.diagonal().real ** -0.5)
        root = sparse.csr_array(inverse.conj().T)[factor.perm_c]
        return sparse.csr_array(_to_phases(root.shape[0]) @ root) if self._in_modes else root

    def _solve(self, right: Complexes) -> Complexes:
        if self._factor is None:
            return right
        if not self._in_modes:
            return np.asarray(self._factor.solve(right))
        by_bus = (len(right) // 3, 3, right.shape[1])
        modes = self._factor.solve((TO_PHASES.conj().T @ right.reshape(by_bus)).reshape(right.shape))
        return np.asarray((TO_PHASES @ np.ascontiguousarray(modes).reshape(by_bus)).reshape(right.shape))


def shared_by_phases(noise: Floats, phase_sets: Ints) -> Floats:
    """One noise for an instrument's three phases where theirs are alike: unequal weights would couple the modes."""
    own, shared = noise[phase_sets], noise.copy()
    alike = own.max(axis=1) <= _ALIKE * own.min(axis=1)
    shared[phase_sets[alike]] = np.sqrt((own[alike] ** 2).mean(axis=1, keepdims=True))
    return shared


def _inverse_of_lower(lower: Sparse) -> Sparse:
    """By halves. The inverse of a network's triangular factor is sparse too."""
    if lower.shape[0] <= _DENSE_SIZE:
        return sparse.csr_array(linalg.solve_triangular(lower.toarray(), np.eye(lower.shape[0]), lower=True))
    half = lower.shape[0] // 2
    first, second = _inverse_of_lower(lower[:half, :half]), _inverse_of_lower(lower[half:, half:])
    first_rows = sparse.csr_array((first.data, first.indices, first.indptr), shape=(half, lower.shape[0]))
    return sparse.vstack([first_rows, sparse.hstack([-second @ (lower[half:, :half] @ first), second], "csr")], "csr")


def _to_phases(states: int) -> Sparse:
    return sparse.csr_array(sparse.kron(sparse.eye_array(states // 3), TO_PHASES, "csr"))


def _in_modes(gain: Sparse) -> Sparse:
    transform = _to_phases(gain.shape[0])
    modal = sparse.coo_array(transform.conj().T @ gain @ transform)
    scale = np.sqrt(np.abs(modal.diagonal()))
    kept = np.abs(modal.data) > _ROUNDING * scale[modal.row] * scale[modal.col]
    return sparse.csr_array((modal.data[kept], (modal.row[kept], modal.col[kept])), shape=modal.shape)
