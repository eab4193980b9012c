"""The balanced power flow of a case, and power flows for many frames around it, in one phase or three."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pypower import idx_bus, idx_gen
from pypower.dSbus_dV import dSbus_dV
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.errors import InfeasibleError, InputError
from pmu_quality.network.admittance import bus_admittance, terminal_buses
from pmu_quality.network.case import checked_tables
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import TO_MODES, TO_PHASES

GENERATOR_REACTANCE = 0.2  # zero and negative sequence, p.u. on the bus's generation or the case's base if larger
_MOST_ITERATIONS = 100
_WIDEST_ANGLE = np.deg2rad(29)  # across an impedance; just under the least shift that windings give


@dataclass(frozen=True, eq=False)
class Schedule:
    """What a case asks of its generators, per bus."""

    generation: Complexes
    start: Complexes  # the case's voltages, with the set points as magnitudes where they are held
    holds_voltage: Bools
    is_reference: Bools

    @classmethod
    def from_case(cls, case: Mapping[str, Any], network: Network) -> Self:
        tables = checked_tables(case)
        bus, gen = tables["bus"], tables["gen"][tables["gen"][:, idx_gen.GEN_STATUS] > 0]
        if not (np.isfinite(gen[:, [idx_gen.PG, idx_gen.VG]]).all() and (gen[:, idx_gen.VG] > 0).all()):
            raise InputError("a generator in service has no finite Pg or no positive Vg. Mend the case's gen table.")
        at = network.find_buses(gen[:, idx_gen.GEN_BUS].astype(np.int64))
        generation = np.zeros(network.bus_count, complex)
        np.add.at(generation, at, (gen[:, idx_gen.PG] + 1j * np.nan_to_num(gen[:, idx_gen.QG])) / network.base_mva)
        holds = network.has_generator & np.isin(bus[:, idx_bus.BUS_TYPE], [idx_bus.PV, idx_bus.REF])
        magnitude = np.where(bus[:, idx_bus.VM] > 0, bus[:, idx_bus.VM], 1.0)
        magnitude[at[holds[at]]] = gen[holds[at], idx_gen.VG]
        start = magnitude * np.exp(1j * np.deg2rad(np.nan_to_num(bus[:, idx_bus.VA])))
        return cls(generation, start, holds, holds & (bus[:, idx_bus.BUS_TYPE] == idx_bus.REF))


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved balanced power flow. An island in which no generator holds the voltage is dead: all zero."""

    voltages: Complexes
    generation: Complexes
    holds_voltage: Bools
    island: Ints
    references: Ints  # one bus position for each live island

    @property
    def live(self) -> Bools:
        return np.asarray(self.voltages != 0)


def solve_balanced(network: Network, schedule: Schedule) -> OperatingPoint:
    """PYPOWER's Newton method on this network, without reactive limits."""
    island = network.islands(network.in_service)
    holds = schedule.holds_voltage
    if not holds.any():
        raise InfeasibleError("no generator holds a voltage. Give a bus with a generator in service type 2 or 3.")
    # An island without a reference bus takes its largest generator as one.
    ranked = np.flatnonzero(holds)[np.lexsort((-schedule.generation.real[holds], ~schedule.is_reference[holds]))]
    references = ranked[np.unique(island[ranked], return_index=True)[1]]
    slack = schedule.is_reference | np.isin(np.arange(network.bus_count), references)
    live = np.isin(island, island[references])
    admittance = sparse.csr_matrix(bus_admittance(network, 1))
    kinds = [np.flatnonzero(kind) for kind in (slack, holds & ~slack, live & ~holds)]
    voltages, converged = schedule.start, True
    if (live & ~slack).any():
        rounding = 10 * np.finfo(float).eps * abs(admittance).max()  # of a mismatch; it shows beside a bus tie
        options = ppoption(VERBOSE=0, PF_TOL=max(1e-8, rounding), PF_MAX_IT=30)
        for start in _starts(network, schedule.start, slack | ~live):
            with warnings.catch_warnings(action="ignore"):  # a diverging run overflows; it is reported below
                voltages, converged, _ = newtonpf(
                    admittance, schedule.generation - network.load, start, *kinds, options
                )
            if converged:
                break
    if not converged:
        raise InfeasibleError(
            "the power flow does not converge. Check that PYPOWER's runpf solves the case. If it does, and you asked "
            "for line errors, choose smaller ones."
        )
    voltages = voltages * live
    solved = voltages * (admittance @ voltages).conj() + network.load
    return OperatingPoint(voltages, np.where(holds, solved, schedule.generation) * live, holds, island, references)


def _starts(network: Network, stated: Complexes, fixed: Bools) -> list[Complexes]:
    """The case's voltages, and the same with the angles that the phase shifts give at no load.

    The second comes first where the case contradicts a shift: from a flat start behind 150°, Newton's method diverges
    or finds a solution at a low voltage.
    """
    rows = np.flatnonzero(network.in_service)
    weight, turn = np.abs(network.impedance[rows]) ** -0.5, np.exp(-1j * np.angle(network.tap[rows]))
    places = np.tile(np.arange(len(rows)), 2), np.append(network.from_bus[rows], network.to_bus[rows])
    across = sparse.csc_array((np.append(weight * turn, -weight), places), shape=(len(rows), network.bus_count))
    free, direction = np.flatnonzero(~fixed), np.exp(1j * np.angle(stated))
    pull = across[:, free].conj().T
    direction[free] = splu((pull @ across[:, free]).tocsc()).solve(-pull @ (across @ (direction * fixed)))
    direction = np.exp(1j * np.angle(direction))
    contradicted = (
        np.abs(np.angle(stated[network.from_bus[rows]] * turn / stated[network.to_bus[rows]])) > _WIDEST_ANGLE
    )
    unloaded = np.abs(stated) * direction
    return [unloaded, stated] if contradicted.any() else [stated, unloaded]


class Sensitivity:
    """First-order response of the balanced voltages. The generators of an island share its imbalance by output."""

    def __init__(self, network: Network, point: OperatingPoint) -> None:
        self._point = point
        self._live = np.flatnonzero(point.live)
        self._free = np.flatnonzero(point.live & ~point.holds_voltage)
        self._turning = np.setdiff1d(self._live, point.references)
        by_magnitude, by_angle = (
            sparse.csr_array(part)
            for part in dSbus_dV(sparse.csr_matrix(bus_admittance(network, 1)), np.where(point.live, point.voltages, 1))
        )
        held = np.flatnonzero(point.holds_voltage)
        share = np.maximum(point.generation.real[held], 1e-6)
        island = np.unique(point.island[held], return_inverse=True)[1]
        pickup = sparse.csr_array((-share, (held, island)), shape=(network.bus_count, len(point.references)))
        columns = sparse.hstack([by_angle[:, self._turning], by_magnitude[:, self._free], pickup], format="csr")
        self._factor = splu(sparse.vstack([columns[self._live].real, columns[self._free].imag], format="csc"))
        self._by_set_point = by_magnitude

    def voltages(self, injection: Complexes, set_point: Floats) -> Complexes:
        """[bus, frame] voltages after these [bus, frame] changes of injected power and of the held magnitudes."""
        magnitude = set_point * self._point.holds_voltage[:, None]
        mismatch = injection - self._by_set_point @ magnitude
        step = self._factor.solve(np.vstack([mismatch[self._live].real, mismatch[self._free].imag]))
        angle = np.zeros(magnitude.shape)
        angle[self._turning] = step[: len(self._turning)]
        magnitude[self._free] = step[len(self._turning) :][: len(self._free)]
        base = self._point.voltages[:, None]
        return np.asarray((np.abs(base) + magnitude) * np.exp(1j * (np.angle(base) + angle)))


def generator_admittance(point: OperatingPoint) -> Complexes:
    """Per bus, what its generators present to the zero and the negative sequence."""
    rating = np.where(point.holds_voltage, np.maximum(np.abs(point.generation), 1), 0).astype(complex)
    return np.asarray(rating / (1j * GENERATOR_REACTANCE))


class FrameSolver:
    """The power flow of many frames on one factorization, with constant-power loads from phase to ground.

    Generators hold their positive-sequence voltage. Each step solves Y v = conj(s / v) for the other voltages,
    so Kirchhoff's laws hold to rounding after every step; the iteration only settles the loads' power.

    On a weak network, constant power amplifies unbalance without bound. `stiff` loads do not: they set their
    currents by the positive-sequence voltage alone. Where windings leave no path to ground, loads draw no zero
    sequence. A bus that the network marks as balanced has no voltage in the other two sequences.
    """

    def __init__(self, network: Network, point: OperatingPoint, phases: int, *, stiff: bool = False) -> None:
        self._seen_by_loads = TO_PHASES * [not stiff, True, not stiff]
        self._phases, self._positive, self._live = phases, phases // 2, point.live
        admittance = bus_admittance(network, phases)
        if phases == 3:
            grounding = np.outer(generator_admittance(point), [1, 0, 1]).ravel()
            admittance = (_in_modes(admittance) + sparse.diags_array(grounding)).tocsr()
        # Unknowns run mode by mode, so that each mode's [bus, frame] block is contiguous.
        order = np.arange(network.bus_count * phases).reshape(-1, phases).T.ravel()
        held = np.outer(np.arange(phases) == self._positive, point.holds_voltage)
        if phases == 3:
            held[0] |= _ungrounded(network, point)
            held[[0, 2]] |= network.is_balanced
        held = held.ravel()
        self._held, self._free = np.flatnonzero(held), np.flatnonzero(np.tile(point.live, phases) & ~held)
        rows = admittance[order[self._free]]
        self._from_held = rows[:, order[self._held]]
        self._factor = splu(rows[:, order[self._free]].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)

    def solve(
        self,
        start: Complexes,
        injection: Complexes,
        tolerance: float = 1e-9,
        drawn: Callable[[Complexes], Complexes] | None = None,
    ) -> Complexes:
        """[phase, bus, frame] voltages for [phase, bus, frame] injected power.

        `start` is [bus, frame] positive-sequence voltages: the generators' own, and a first guess elsewhere.
        `drawn` maps the voltages to small currents that the buses lose beyond what the network's matrix says.
        """
        modes = np.zeros(injection.shape, complex)
        modes[self._positive] = np.where(self._live[:, None], start, 1)
        states = modes.reshape(self._phases * len(start), -1)
        driven = self._from_held @ states[self._held]
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                currents: Complexes = (injection / self._transform(self._seen_by_loads, modes)).conj()
                if drawn is not None:
                    currents -= drawn(self._transform(TO_PHASES, modes))
                currents = self._transform(TO_MODES, currents)
                solved = self._factor.solve(currents.reshape(states.shape)[self._free] - driven)
                change = np.abs(solved - states[self._free]).max(initial=0)
                states[self._free] = solved
                if change < tolerance:
                    return np.asarray(self._transform(TO_PHASES, modes) * self._live[:, None])
        raise InfeasibleError(
            "the network cannot carry the load of every frame. Lower the load variation or the unbalance."
        )

    def _transform(self, matrix: Complexes, values: Complexes) -> Complexes:
        return values if self._phases == 1 else (matrix @ values.reshape(3, -1)).reshape(values.shape)


def _ungrounded(network: Network, point: OperatingPoint) -> Bools:
    """Buses from which the zero sequence reaches neither a generator nor a grounding transformer."""
    flows = network.zero_sequence_ends & network.in_service[:, None]
    island = network.islands(flows[:, 0] & flows[:, 1])
    grounded = np.append(np.flatnonzero(point.holds_voltage), terminal_buses(network)[flows & ~flows[:, ::-1]])
    return ~np.isin(island, island[grounded])


def _in_modes(admittance: Sparse) -> Sparse:
    """Transposed branches couple no modes; dropping the rounding that says otherwise keeps the factor sparse."""
    blocks = admittance.tobsr((3, 3))
    modal = TO_MODES @ blocks.data @ TO_PHASES
    modal[np.abs(modal) < 1e-14 * np.abs(modal).max(axis=(1, 2), keepdims=True)] = 0
    matrix = sparse.bsr_array((modal, blocks.indices, blocks.indptr), shape=blocks.shape).tocsr()
    matrix.eliminate_zeros()
    return matrix
