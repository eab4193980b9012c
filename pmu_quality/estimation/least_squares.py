"""Weighted least squares for z = H v, with the residual statistics that every test needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Array, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.observability import observability
from pmu_quality.estimation.sparse_cholesky import SparseCholesky


def factor_gain(gain: Sparse) -> Any:
    """SuperLU factors of a Hermitian positive definite matrix, without pivoting."""
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(gain), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def scale_rows(matrix: Sparse, factors: Array) -> Sparse:
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The columns of H that are solved for. The others are held at zero, which changes no residual."""

    matrix: Sparse  # H on those columns
    columns: Ints
    phases: int

    @classmethod
    def of(cls, matrix: Sparse, phases: int) -> Self:
        columns = np.flatnonzero(observability(matrix).independent)
        return cls(sparse.csr_array(matrix[:, columns]), columns, phases)

    def tree_for(self, pattern: Sparse) -> EliminationTree:
        """An elimination that keeps each bus's states together, for a [state, state] pattern."""
        buses, links = self.columns // self.phases, sparse.coo_array(pattern)
        size = buses.max() + 1
        by_bus = sparse.csr_array((np.ones(links.nnz), (buses[links.row], buses[links.col])), shape=(size, size))
        return EliminationTree.plan(by_bus, buses)

    @cached_property
    def tree(self) -> EliminationTree:
        return self.tree_for(abs(self.matrix).T @ abs(self.matrix))

    def solver(self, noise: Floats) -> "StateSolver":
        return StateSolver(self, scale_rows(self.matrix, 1 / noise))


class StateSolver:
    """Works on readings divided by their noise, as [channel, frame], so each part of each has variance 1."""

    def __init__(self, space: StateSpace, whitened: Sparse) -> None:
        self.space = space
        self.matrix = whitened
        self.adjoint = sparse.csr_array(whitened.conj().T)
        self._gain = self.adjoint @ whitened
        self._factor = factor_gain(self._gain)

    def states(self, readings: Array, refine: bool = False) -> Complexes:
        """`refine` wins back the digits that the normal equations lose; whole readings need that."""
        states = self._factor.solve(np.asarray(self.adjoint @ readings, complex))
        if refine:
            states += self._factor.solve(self.adjoint @ (readings - self.matrix @ states))
        return np.asarray(states)

    def residuals(self, readings: Complexes, refine: bool = False) -> Complexes:
        return np.asarray(readings - self.matrix @ self.states(readings, refine))

    def inverse_gain(self, pattern: Sparse, tree: EliminationTree | None = None) -> Sparse:
        """The states' covariance on a [state, state] pattern."""
        pattern = sparse.coo_array(pattern)
        factor = SparseCholesky(self._gain, tree or self.space.tree_for(abs(pattern) + abs(self._gain)))
        entries = factor.inverse_entries(pattern.row, pattern.col)
        return sparse.csr_array((entries, (pattern.row, pattern.col)), shape=pattern.shape)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        covariance = self.inverse_gain(abs(self.matrix).T @ abs(self.matrix), self.space.tree)
        return np.asarray(np.clip((self.matrix @ covariance).multiply(self.matrix.conj()).sum(axis=1).real, 0, 1))

    @cached_property
    def redundancy(self) -> Floats:
        """The variance of each part of each channel's residual: 0 where no other channel checks it."""
        return np.maximum(1 - self.leverage, 1e-12)
