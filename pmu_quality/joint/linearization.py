"""One Gauss-Newton step of the joint model.

With the voltages projected out, the normal matrix of the parameters is dense. It is the Schur complement of a
sparse matrix that keeps the voltages in, so that one is factored, and only ever asked about the parameters.
"""

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.sparse_cholesky import SparseCholesky
from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.slices import Slices
from pmu_quality.joint.unknowns.base import Boosts, OperatingPoints, Slopes


class Linearization:
    def __init__(
        self, model: JointModel, evidence: Evidence, parameters: Floats, precision: Sparse, rough: bool = False
    ) -> None:
        """`rough` takes the readings, not the model's prediction, as what a gain multiplies.

        That is exact for an error of any size, a reversed CT included, but lets the noise bias the fit a little.
        """
        self.slices = slices = Slices(model, parameters, evidence.segments, evidence.noise, evidence.timeline)
        slopes: dict[str, Slopes] = {}
        self.columns: Complexes = evidence.columns.copy()  # less what varies with time
        boosts: list[Boosts] = []
        multiplied = np.zeros_like(self.columns)  # by the gains
        for varying in model.varying:
            drift = varying.on_columns(parameters[model.slots[varying.name]], slices.points, evidence.weights)
            self.columns -= drift.effect
            slopes[varying.name] = drift.slopes
            boosts += drift.boosts
            multiplied += drift.boosted_readings

        whitening = evidence.used / evidence.noise[:, None]
        readings = self.columns * whitening
        predicted = np.zeros_like(readings)
        voltages = np.zeros((slices.network.bus_count * model.metered.phases, readings.shape[1]), complex)
        for segment, solver, span in zip(evidence.segments, slices.solvers, evidence.spans, strict=True):
            voltages[segment.states, span] = states = solver.states(readings[:, span], refine=True)
            predicted[:, span] = solver.matrix @ states
        self.residuals: Complexes = readings - predicted

        in_service: Bools = np.array([segment.in_service for segment in evidence.segments])[evidence.segment_of].T
        points = OperatingPoints(slices.network, slices.gains, voltages, in_service, tuple(boosts))
        multiplied += (readings if rough else predicted) * evidence.noise[:, None]
        for steady in model.steady:
            slopes[steady.name] = steady.slopes(parameters[model.slots[steady.name]], points, multiplied)
        jacobian = _Jacobian(slopes, model.slots, whitening, model.size)

        normal = jacobian.normal_matrix([solver.matrix for solver in slices.solvers], evidence.spans, precision)
        self.steady_size = sum(model.slots[kind.name].size for kind in model.steady)  # those parameters come first
        self._offset = normal.shape[0] - model.size
        self._factor = SparseCholesky(normal, model.elimination(evidence))
        descent = jacobian.adjoint_times(self.residuals) - precision @ parameters
        self.step: Floats = self.solve(descent)
        self.improvement = float(descent @ self.step)  # the chi-square that the step is expected to win

    def solve(self, right: Array) -> Array:
        """The parameters' covariance times `right`."""
        padded = np.concatenate([np.zeros((self._offset, *right.shape[1:])), right])
        return self._factor.solve(padded)[self._offset :]

    def covariances(self, rows: Ints, columns: Ints) -> Floats:
        """Entries of the parameters' covariance. Each pair must act on a common channel."""
        return self._factor.inverse_entries(rows + self._offset, columns + self._offset)


class _Jacobian:
    """The whitened derivatives by the parameters, as a row over all columns for each pair of channel and parameter."""

    def __init__(self, slopes: dict[str, Slopes], slots: dict[str, Ints], whitening: Floats, size: int) -> None:
        channels, parameters, values = [], [], []
        for name, own in slopes.items():
            links = sparse.coo_array(own.reading)
            channels.append(np.repeat(links.row, slots[name].shape[1]))
            parameters.append(slots[name][own.member[links.col]].ravel())
            values.append((links.data[:, None, None] * own.values[links.col]).reshape(-1, whitening.shape[1]))
        pairs, pair_of = np.unique(
            np.concatenate(channels).astype(np.int64) * size + np.concatenate(parameters), return_inverse=True
        )
        summed = sparse.csr_array(
            (np.ones(len(pair_of)), (pair_of, np.arange(len(pair_of)))), shape=(len(pairs), len(pair_of))
        )
        self._channel, self._parameter = np.divmod(pairs, size)
        self._values: Complexes = np.ascontiguousarray((summed @ np.vstack(values)) * whitening[self._channel])
        self._starts = np.searchsorted(self._channel, np.arange(len(whitening) + 1))
        self._size = size

    def adjoint_times(self, residuals: Complexes) -> Floats:
        products = (self._values.conj() * residuals[self._channel]).real.sum(axis=1)
        return np.asarray(np.bincount(self._parameter, products, self._size), float)

    def normal_matrix(self, by_states: list[Sparse], spans: list[slice], precision: Sparse) -> Sparse:
        """With the states of all columns in front. `by_states` has the whitened H of each span of columns."""
        count, width = len(self._starts) - 1, 2 * self._values.shape[1]
        blocks = self._values.view(float)[:, :, None]
        tall = sparse.bsr_array((blocks, self._parameter, self._starts), shape=(count * width, self._size))
        own = sparse.csr_array(tall.T @ tall) + precision

        gains, crossed = [], []
        for matrix, span in zip(by_states, spans, strict=True):
            adjoint = sparse.csr_array(matrix.conj().T)
            gain = adjoint @ matrix
            for column in self._values[:, span].T:
                gains.append(gain)
                crossed.append(
                    adjoint @ sparse.csr_array((column, self._parameter, self._starts), shape=(count, self._size))
                )
        gain, cross = sparse.block_diag(gains, format="csr"), sparse.vstack(crossed, format="csr")
        real, imaginary = sparse.csr_array(cross.real), sparse.csr_array(cross.imag)
        rows = [
            [gain.real, -gain.imag, real],
            [gain.imag, gain.real, imaginary],
            [sparse.csr_array(real.T), sparse.csr_array(imaginary.T), own],
        ]
        # Stacking compressed rows is many times quicker than block_array, which sorts all entries.
        stacked = [sparse.hstack([sparse.csr_array(block) for block in row], format="csr") for row in rows]
        return sparse.csr_array(sparse.vstack(stacked, format="csr"))
