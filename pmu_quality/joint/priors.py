"""What is believed before the data: everything is ordinary, unless it has one of a few kinds of fault."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Floats, Ints, Sparse
from pmu_quality.joint.model import BRANCH, CHANNEL, CLOCK, PHASE_SET, TAP, JointModel
from pmu_quality.network.line_model import SHAPES, LineModel

ORDINARY = 0
_EXACT = 1e-5  # the deviation of what is taken as exact; zero would leave nothing to test
_LINE_FAULT, _INSTRUMENT_FAULT, _GROSS = 0.25, 0.05, 1.5

# Kinds of parameter whose ordinary spread is learned, and the spread that is plausible for each.
SPREADS = {
    "r": 0.1,
    "x": 0.04,
    "b": 0.06,
    "given phase matrices": 0.04,
    "assumed zero sequence": 1.0,
    "assumed transposition": 0.06,
    "VTs beyond their class": 0.01,
    "CTs beyond their class": 0.01,
}
_GIVEN_KIND, ASSUMED_KINDS, INSTRUMENT_KINDS = 3, (4, 5), (6, 7)
NOT_LEARNED = -1


class Member(NamedTuple):
    """One branch, tap, channel, phase set or clock."""

    family: str
    number: int


@dataclass(frozen=True, eq=False)
class Faults:
    """The states that a member of a family may be in; the first is ORDINARY."""

    covariances: Floats  # [state, width, width], on top of the ordinary variance
    log_odds: Floats

    @classmethod
    def of(cls, *faults: tuple[float, Floats]) -> Self:
        """From (chance, covariance) pairs."""
        covariances = np.array([np.zeros_like(faults[0][1]), *(covariance for _, covariance in faults)])
        return cls(covariances, np.log([1, *(chance for chance, _ in faults)]))


@dataclass(frozen=True, eq=False)
class Priors:
    slots: dict[str, Ints]
    faults: dict[str, Faults]
    states: dict[str, Ints]  # per member
    stated_variance: Floats  # per parameter, from the accuracy classes
    kind: Ints  # per parameter, its place in SPREADS
    spreads: Floats

    @classmethod
    def of(cls, model: JointModel, limits: Floats) -> Self:
        """`limits` are the channels' class limits. An error anywhere within ± limit has variance limit² / 3."""
        variance, kind = np.full(model.size, _EXACT**2), np.full(model.size, NOT_LEARNED)
        variance[model.slots[CHANNEL]] += limits**2 / 3
        kind[model.slots[CHANNEL]] = np.where(model.metering.is_voltage, *INSTRUMENT_KINDS)[:, None]
        kind[model.slots[BRANCH]] = _branch_kinds(model.lines)
        spreads = np.array(list(SPREADS.values())) / 2
        spreads[list(INSTRUMENT_KINDS)] = 0
        instrument = _instrument_faults()
        faults = {
            BRANCH: _branch_faults(model.lines),
            TAP: Faults.of((0.02, np.diag([0.05**2, 0])), (0.002, np.diag([0.05**2, 0.3**2]))),
            CHANNEL: instrument,
            PHASE_SET: instrument,
            CLOCK: Faults.of((0.002, np.array([[_INSTRUMENT_FAULT**2]])), (0.002, np.array([[1.0]]))),
        }
        states: dict[str, Ints] = {name: np.zeros(len(slots), np.int64) for name, slots in model.slots.items()}
        return cls(model.slots, faults, states, variance, kind, spreads)

    @property
    def ordinary_variance(self) -> Floats:
        return np.asarray(self.stated_variance + np.where(self.kind == NOT_LEARNED, 0, self.spreads[self.kind] ** 2))

    def ordinary(self, family: str) -> Floats:
        """[member, width, width] covariances when nothing is at fault."""
        slots = self.slots[family]
        return np.asarray(self.ordinary_variance[slots][:, :, None] * np.eye(slots.shape[1]))

    def covariance(self, family: str) -> Floats:
        return np.asarray(self.ordinary(family) + self.faults[family].covariances[self.states[family]])

    def precision(self) -> Sparse:
        blocks = [np.linalg.inv(self.covariance(name)) for name, slots in self.slots.items() if len(slots)]
        diagonals = [sparse.bsr_array((block, np.arange(len(block)), np.arange(len(block) + 1))) for block in blocks]
        return sparse.block_diag(diagonals, format="csr")

    def faulty(self) -> list[Member]:
        return [
            Member(name, number) for name, states in self.states.items() for number in np.flatnonzero(states).tolist()
        ]

    @property
    def at_fault(self) -> Bools:
        """Per parameter: its member is faulty."""
        return np.concatenate(
            [np.repeat(self.states[name] != ORDINARY, own.shape[1]) for name, own in self.slots.items()]
        )

    def with_state(self, member: Member, state: int) -> Self:
        states = self.states[member.family].copy()
        states[member.number] = state
        return replace(self, states=self.states | {member.family: states})


def _branch_kinds(lines: LineModel) -> Ints:
    kinds = np.tile(np.arange(lines.width), (len(lines.rows), 1))
    if lines.phases == 3:
        assumed = np.tile(np.repeat(ASSUMED_KINDS, [1, len(SHAPES) - 1]), 3)
        kinds[:, 3:] = np.where(lines.network.has_phase_data[lines.rows, None], _GIVEN_KIND, assumed)
    return kinds


def _branch_faults(lines: LineModel) -> Faults:
    size = np.arange(lines.width) < 3
    alone = [np.diag(1.0 * (size & (lines.quantity == quantity))) for quantity in range(3)]
    wrong_length = np.outer(size, size).astype(float)
    faults = [(0.002, alone[0]), (0.004, alone[1]), (0.002, alone[2]), (0.002, sum(alone)), (0.002, wrong_length)]
    if lines.phases == 3:
        faults += [(0.002, np.diag(1.0 * (lines.quantity == quantity))) for quantity in range(3)]
        faults.append((0.001, np.eye(lines.width)))
    moderate = [(chance, _LINE_FAULT**2 * np.asarray(shape)) for chance, shape in faults]
    gross = [(2e-4, _GROSS**2 * shape) for shape in (*alone, wrong_length, np.diag(1.0 * size))]
    return Faults.of(*moderate, *gross)


def _instrument_faults() -> Faults:
    ratio, angle = np.diag([1.0, 0]), np.diag([0, 1.0])
    moderate = [(0.002, ratio), (0.002, angle), (0.001, ratio + angle)]
    gross = [(5e-4, ratio), (5e-4, angle), (2e-4, ratio + angle)]
    return Faults.of(
        *((p, _INSTRUMENT_FAULT**2 * shape) for p, shape in moderate), *((p, _GROSS**2 * shape) for p, shape in gross)
    )
