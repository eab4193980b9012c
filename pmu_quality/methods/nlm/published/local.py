"""The second stage of Khalili and Abur as printed: one matrix of one line, on its sub-network (steps 10 to 13)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.admittance import branch_matrices, terminal_buses, two_ports
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import symmetric_matrix

THRESHOLD = 3.0
_MOST_CYCLES = 20
_SINGULAR = 1e-9  # of the largest singular value


class Correction(NamedTuple):
    matrices: Floats  # [(R, X, B), phase, phase]
    multipliers: Floats  # of the entries before any correction, in the order of PAIRS (equation 39)
    cycles: int  # 0 if step 12 acquits the line


def local_channels(network: Network, metering: Metering, row: int) -> Ints:
    """Section IV-B: all of a PMU at either end, the neighbours' voltages, and their flows into an end without PMU."""
    buses = terminal_buses(network)
    ends = buses[row]
    near = buses[network.in_service & np.isin(buses, ends).any(axis=1)]
    far = buses[metering.branch, 1 - metering.end]
    into_unmetered = metering.is_flow & np.isin(far, np.setdiff1d(ends, metering.bus))
    return np.flatnonzero(
        np.isin(metering.bus, ends) | metering.is_voltage & np.isin(metering.bus, near) | into_unmetered
    )


@dataclass(frozen=True, eq=False)
class LocalProblem:
    """Dense, and divided by the noise."""

    stated: Floats  # the line's matrices R, X and B
    matrix: Complexes  # H with those, on the states of the sub-network
    terminals: Complexes  # [channel, end * phases + phase]: what is read of the currents into the line
    ends: Ints  # the places of the line's end voltages among the states
    readings: Complexes  # [channel, snapshot]

    @classmethod
    def of(cls, network: Network, metering: Metering, readings: Complexes, noise: Floats, row: int) -> Self:
        channels, phases = local_channels(network, metering, row), metering.phases
        local, weights = metering.take(channels), 1 / noise[channels, None]
        matrix = local.matrix(network)
        ends = (phases * terminal_buses(network)[row, :, None] + np.arange(phases)).ravel()
        states = np.union1d(matrix.indices, ends)
        terminals = local.terminal_reading(network)[:, 2 * phases * row + np.arange(2 * phases)]
        impedance, charging = (part[row] for part in branch_matrices(network, phases))
        return cls(
            np.stack([impedance.real, impedance.imag, charging]),
            weights * matrix[:, states].toarray(),
            weights * terminals.toarray(),
            np.searchsorted(states, ends),
            weights * readings[channels],
        )

    def linearized(self, matrices: Floats, quantity: int) -> tuple[Floats, Floats]:
        """(I − K) Hp as [reading's part, entry] for one of R, X and B, and the residuals, at these matrices."""
        matrix = self.matrix.copy()
        matrix[:, self.ends] += self.terminals @ (
            _two_port(*_admittances(matrices)) - _two_port(*_admittances(self.stated))
        )
        inverse = np.linalg.pinv(matrix, _SINGULAR)
        voltages, series = inverse @ self.readings, _admittances(matrices)[0]
        outside = np.eye(len(matrix)) - matrix @ inverse
        slopes = [
            _two_port(0 * series, entry)
            if quantity == 2
            else _two_port(-(1j**quantity) * series @ entry @ series, 0 * entry)
            for entry in _entries(len(series))
        ]
        design = outside @ self.terminals @ np.array(slopes) @ voltages[self.ends]
        return design.reshape(len(design), -1).view(float).T, (outside @ self.readings).ravel().view(float)

    def corrected(self, quantity: int) -> Correction:
        """Each cycle estimates all entries but the least sensitive, then all but the most sensitive (equation 45)."""
        matrices, entries, history = self.stated.copy(), _entries(self.stated.shape[-1]), []
        for cycle in range(_MOST_CYCLES + 1):
            design, residuals = self.linearized(matrices, quantity)
            multipliers = np.abs(residuals @ design) / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
            history.append(multipliers)
            if multipliers.max() < THRESHOLD or cycle == _MOST_CYCLES:
                break
            order = np.argsort(-multipliers)
            for free in (order[:-1], order[1:]) if len(order) > 1 else (order,):
                design, residuals = self.linearized(matrices, quantity)
                step = np.linalg.lstsq(design[:, free], residuals, _SINGULAR)[0]
                matrices[quantity] += np.tensordot(step, entries[free], 1)
        return Correction(matrices, history[0], cycle)


def _entries(phases: int) -> Floats:
    """[entry, phase, phase]: a change of 1 in each independent entry of a symmetric matrix."""
    return symmetric_matrix(np.eye(6)) if phases == 3 else np.ones((1, 1, 1))


def _admittances(matrices: Floats) -> tuple[Complexes, Floats]:
    return np.linalg.inv(matrices[0] + 1j * matrices[1]), matrices[2]


def _two_port(series: Complexes, charging: Floats) -> Complexes:
    """The currents into both ends of a line from its end voltages."""
    ports = two_ports(series[None], charging[None], np.ones(1, complex))[0]
    return np.asarray(ports.swapaxes(1, 2).reshape(2 * len(series), -1))
