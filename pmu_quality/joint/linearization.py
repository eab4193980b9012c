"""One Gauss-Newton step of the joint model.

With the voltages projected out, the normal matrix of the parameters is dense. It is the Schur complement of a
sparse matrix that keeps the voltages in, so that one is factored, and only ever asked about the parameters.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Array, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.least_squares import StateSolver, StateSpace, scale_rows
from pmu_quality.estimation.sparse_cholesky import SparseCholesky
from pmu_quality.joint.model import JointModel


@dataclass(frozen=True, eq=False)
class Evidence:
    """The columns to be fitted."""

    columns: Complexes  # [channel, column]
    noise: Floats
    tree: EliminationTree

    @classmethod
    def of(cls, model: JointModel, columns: Complexes, noise: Floats) -> Self:
        return cls(columns, noise, model.elimination(columns.shape[1]))


class Linearization:
    def __init__(
        self, model: JointModel, evidence: Evidence, parameters: Floats, precision: Sparse, rough: bool = False
    ) -> None:
        """`rough` takes the readings, not the model's prediction, as what a gain multiplies.

        That is exact for an error of any size, a reversed CT included, but lets the noise bias the fit a little.
        """
        network, gains = model.network_at(parameters), model.gains(parameters)
        matrix = scale_rows(model.metering.matrix(network)[:, model.states], gains)
        self.solver: StateSolver = StateSpace(matrix, model.states, model.lines.phases).solver(evidence.noise)
        readings = evidence.columns / evidence.noise[:, None]
        states = self.solver.states(readings, refine=True)
        predicted = self.solver.matrix @ states
        self.residuals: Complexes = readings - predicted

        count = readings.shape[1]
        voltages = np.zeros((network.bus_count * model.lines.phases, count), complex)
        voltages[model.states] = states
        each_column = sparse.eye_array(count)
        reading = sparse.kron(each_column, scale_rows(model.terminal_reading, gains / evidence.noise), format="csr")
        by_gains = scale_rows(sparse.vstack([model.log_gains] * count), (readings if rough else predicted).T.ravel())
        by_parameters = reading @ model.current_jacobian(parameters, network, voltages) + by_gains
        by_states = sparse.kron(each_column, self.solver.matrix, format="csr")
        jacobian = sparse.hstack([by_states, 1j * by_states, by_parameters], format="csr")
        jacobian = sparse.vstack([jacobian.real, jacobian.imag], format="csr")
        jacobian.eliminate_zeros()

        self._offset = 2 * by_states.shape[1]
        prior = sparse.block_diag([sparse.csr_array((self._offset, self._offset)), precision], format="csr")
        self._factor = SparseCholesky(sparse.csr_array(jacobian.T) @ jacobian + prior, evidence.tree)
        descent = (by_parameters.conj().T @ self.residuals.T.ravel()).real - precision @ parameters
        self.step: Floats = self.solve(descent)
        self.improvement = float(descent @ self.step)  # the chi-square that the step is expected to win

    def solve(self, right: Array) -> Array:
        """The parameters' covariance times `right`."""
        padded = np.concatenate([np.zeros((self._offset, *right.shape[1:])), right])
        return self._factor.solve(padded)[self._offset :]

    def covariance_blocks(self, slots: dict[str, Ints]) -> dict[str, Floats]:
        """For each family, [member, width, width]."""
        grids = {name: np.broadcast_arrays(own[:, :, None], own[:, None, :]) for name, own in slots.items()}
        rows, columns = (np.concatenate([grid[side] for grid in grids.values()], axis=None) for side in (0, 1))
        entries = self._factor.inverse_entries(rows + self._offset, columns + self._offset)
        pieces = np.split(entries, np.cumsum([grid[0].size for grid in grids.values()])[:-1])
        return {name: piece.reshape(grid[0].shape) for (name, grid), piece in zip(grids.items(), pieces, strict=True)}
