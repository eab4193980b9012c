"""The first stage of Khalili and Abur as printed: decoupled estimates, and multipliers mode by mode (steps 2 to 8)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Complexes, Floats, Sparse
from pmu_quality.estimation.least_squares import StateSolver, StateSpace, scale_rows
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import branch_matrices, terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import TO_MODES, TO_PHASES

_SETTLED, _MOST_ITERATIONS = 1e-6, 50  # step 6
_LEAST_REDUNDANCY = 1e-7  # below this share, a multiplier is rounding
_CRITICAL = 1e-3  # a reading with less redundancy is as good as unchecked, and its correction would be huge
_ROUNDING = 1e-12
_RUNAWAY = 1e3  # times the largest reading


@dataclass(frozen=True, eq=False)
class Mode:
    """One sequence network of equation 5. Its readings are divided by their noise."""

    index: int  # among the modes
    transform: Sparse  # [its channel, recorded channel]
    solver: StateSolver
    coupling: Sparse  # what its channels read of the other modes' voltages: the compensation of equations 11 to 19
    terminals: Sparse  # [its channel, 2 * branch + end]: what they read of its currents into the branches


@dataclass(frozen=True, eq=False)
class ModalModel:
    network: Network
    modes: list[Mode]
    count: int  # of modes that the voltages have: three, or the positive sequence alone

    @classmethod
    def of(cls, network: Network, metering: Metering, noise: Floats) -> Self:
        count = metering.phases
        to_phases = TO_PHASES if count == 3 else np.eye(1)
        matrix = metering.matrix(network) @ sparse.kron(sparse.eye_array(network.bus_count), to_phases)
        terminals = metering.terminal_reading(network) @ sparse.kron(
            sparse.eye_array(2 * network.branch_count), to_phases
        )
        modes = []
        for index in range(count):
            transform = modal_transform(metering, index if count == 3 else 1)
            if not transform.shape[0]:
                continue
            transform = scale_rows(transform, 1 / np.sqrt(abs(transform).power(2) @ noise**2))
            reads = _without_rounding(transform @ matrix)
            space = StateSpace.of(reads[:, index::count], 1)
            others = sparse.diags_array((np.arange(reads.shape[1]) % count != index).astype(float))
            own_terminals = _without_rounding(transform @ terminals)[:, index::count]
            modes.append(Mode(index, transform, space.solver(np.ones(reads.shape[0])), reads @ others, own_terminals))
        return cls(network, modes, count)

    def estimate(self, readings: Complexes) -> tuple[Complexes, list[Complexes]]:
        """Steps 3 to 6: the voltages as [bus, mode, snapshot], and each mode's residuals.

        Raises LinAlgError if the modes are coupled too strongly for the iteration, as no real line couples them.
        """
        voltages = np.zeros((self.network.bus_count, self.count, readings.shape[1]), complex)
        for _ in range(_MOST_ITERATIONS):
            before = voltages.copy()
            compensated = [
                m.transform @ readings - m.coupling @ before.reshape(-1, readings.shape[1]) for m in self.modes
            ]
            for mode, own in zip(self.modes, compensated, strict=True):
                voltages[mode.solver.space.columns, mode.index] = mode.solver.states(own, refine=True)
            change = np.abs(voltages - before).max()
            if change < _SETTLED:
                break
            if not change < _RUNAWAY * np.abs(readings).max():
                raise np.linalg.LinAlgError("the compensation diverges")
        pairs = zip(self.modes, compensated, strict=True)
        return voltages, [own - m.solver.matrix @ voltages[m.solver.space.columns, m.index] for m, own in pairs]

    def terminal_variances(self, mode: Mode) -> Complexes:
        """[line, end, end]: Aᴴ (I − K) A, where A is what the channels read of a line's two currents."""
        own = sparse.csc_array(mode.terminals[:, (2 * self.network.lines[:, None] + np.arange(2)).ravel()])
        reach = sparse.csc_array(mode.solver.adjoint @ own)
        either = abs(reach[:, 0::2]) + abs(reach[:, 1::2])
        spread = mode.solver.inverse_gain(either @ either.T) @ reach
        blocks = [
            [
                own[:, one::2].conj().multiply(own[:, other::2]).sum(axis=0)
                - reach[:, one::2].conj().multiply(spread[:, other::2]).sum(axis=0)
                for other in range(2)
            ]
            for one in range(2)
        ]
        return np.moveaxis(np.array(blocks, complex), -1, 0)

    def multipliers(self, mode: Mode, variances: Complexes, voltages: Complexes, residuals: Complexes) -> Floats:
        """Equations 26 to 34: [line, (r, x, b)] normalized multipliers. λ and Λ are summed over the snapshots."""
        lines = self.network.lines
        series = np.linalg.inv(branch_matrices(self.network, self.count)[0][lines])
        admittance = (TO_MODES @ series @ TO_PHASES if self.count == 3 else series)[:, mode.index, mode.index]
        ends = voltages[terminal_buses(self.network)[lines], mode.index]
        by_r = -(admittance**2)[:, None, None] * (ends - ends[:, ::-1])
        slopes = np.stack([by_r, 1j * by_r, 0.5j * ends], axis=1)  # [line, parameter, end, snapshot]
        pulls = (mode.terminals.conj().T @ residuals).reshape(-1, 2, residuals.shape[1])[lines]
        multipliers = np.einsum("lpes,les->lp", slopes.conj(), pulls).real
        covariance = np.einsum("lpes,lef,lpfs->lp", slopes.conj(), variances, slopes).real
        read = abs(mode.terminals).power(2).sum(axis=0).reshape(-1, 2)[lines]
        is_tested = covariance > _LEAST_REDUNDANCY * np.einsum("lpes,le->lp", np.abs(slopes) ** 2, read)
        is_tested &= read.any(axis=1)[:, None]
        return np.where(is_tested, np.abs(multipliers) / np.sqrt(np.where(is_tested, covariance, 1)), 0)


def normalized_residuals(mode: Mode, residuals: Complexes) -> Complexes:
    """Of the real and the imaginary part of each reading; zero where no other reading checks it."""
    redundancy = mode.solver.redundancy[:, None]
    return np.where(redundancy > _CRITICAL, residuals / np.sqrt(redundancy), 0)


def modal_transform(metering: Metering, mode: int) -> Sparse:
    """[instrument, recorded channel]: the zero, positive or negative sequence of each instrument that gives it."""
    own = np.flatnonzero([channel.phase == ("zero", "pos", "neg")[mode] for channel in metering.channels])
    identity, sets = sparse.eye_array(len(metering), format="csr", dtype=complex), metering.phase_sets
    from_phases = sum(weight * identity[sets[:, phase]] for phase, weight in enumerate(TO_MODES[mode]))
    return sparse.csr_array(sparse.vstack([identity[own], from_phases]))


def _without_rounding(matrix: Sparse) -> Sparse:
    """What cancels between the phases must be no entry, or a state would seem to be observed."""
    matrix = sparse.coo_array(matrix)
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.row, np.abs(matrix.data))
    kept = np.abs(matrix.data) > _ROUNDING * largest[matrix.row]
    return sparse.csr_array((matrix.data[kept], (matrix.row[kept], matrix.col[kept])), shape=matrix.shape)
