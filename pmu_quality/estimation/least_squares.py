"""Weighted least squares for z = H v, with the residual statistics that every test needs."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.masks import positions
from pmu_quality.estimation.observability import observability
from pmu_quality.estimation.sparse_cholesky import LIFTS, SparseCholesky

_RECONCILED = 0.02  # chi-square left to win in a frame; far below what any test can tell
_MOST_ITERATIONS = 60


def factor_gain(gain: Sparse) -> Any:
    """SuperLU factors of a Hermitian positive definite matrix, without pivoting.

    Beside a very short line, rounding can cancel a pivot. The diagonal is then lifted by the least that mends it.
    """
    options = {"SymmetricMode": True}
    for lift in LIFTS:
        lifted = gain + sparse.diags_array(lift * gain.diagonal()) if lift else gain
        with suppress(RuntimeError):  # SuperLU's word for a pivot of zero
            factor = splu(sparse.csc_array(lifted), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
            if (factor.U.diagonal().real > 0).all():
                return factor
    raise np.linalg.LinAlgError("the gain matrix is not positive definite")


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

    def reconciled(self, readings: Complexes, free: Bools, pull: Floats) -> tuple[Complexes, Complexes]:
        """Residuals once the `free` samples have taken the values that suit the network, and the readings then.

        `pull` is each channel's inverse variance about zero, which decides where the network does not.
        Each frame is its own small linear system; conjugate gradients solve all of them together.
        """
        rows, frames = positions(free)
        readings = readings.copy()
        readings[rows, frames] = 0
        residuals = self.residuals(readings)
        count, pull = free.shape[1], pull[rows]
        preconditioner = 1 / (self.redundancy[rows] + pull)
        direction: Complexes = np.zeros(len(rows), complex)
        previous: Array = np.ones(count)
        for _ in range(_MOST_ITERATIONS):
            descent = -(residuals[rows, frames] + pull * readings[rows, frames])
            size = np.bincount(frames, preconditioner * np.abs(descent) ** 2, count)
            direction = preconditioner * descent + size[frames] / previous[frames] * direction
            going = size[frames] > _RECONCILED
            if not going.any():
                break
            rows, frames, direction = rows[going], frames[going], direction[going]
            pull, preconditioner = pull[going], preconditioner[going]
            active, column = np.unique(frames, return_inverse=True)
            moved = sparse.csr_array((direction, (rows, column)), shape=(len(readings), len(active)))
            response = -(self.matrix @ self._factor.solve((self.adjoint @ moved).toarray(order="F")))
            response[rows, column] += direction
            curvature = np.bincount(column, (direction.conj() * (response[rows, column] + pull * direction)).real)
            step = np.where(curvature > 0, size[active] / np.maximum(curvature, 1e-300), 0)
            readings[rows, frames] += step[column] * direction
            residuals[:, active] += step * response
            previous = size
        return residuals, readings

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
