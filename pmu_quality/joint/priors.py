"""Spike-and-slab priors: each member is ordinary, unless it has one of a few kinds of fault."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Floats, Ints, Sparse

ORDINARY = 0
NOT_LEARNED = -1
GROSS = 1.5  # the deviation of a gross error, as the log of a factor or in radians
_EXACT = 1e-5  # the deviation of what is taken as exact; zero would leave nothing to test


class Member(NamedTuple):
    """One line, channel, clock or the like, by the name of its kind of unknown and its number there."""

    family: str
    number: int


class Spread(NamedTuple):
    """A standard deviation that many ordinary parameters share, and that is learned from the recording."""

    name: str
    plausible: float
    least_evidence: float = 0.0  # if given, the spread is zero until it wins this much log likelihood
    least_outlier: float = 0.0  # a smaller value counts toward the spread, however much it stands out
    group: str = ""  # spreads with one cause win their evidence together


@dataclass(frozen=True, eq=False)
class Faults:
    """The states that a member may be in; the first is ORDINARY."""

    covariances: Floats  # [state, width, width], on top of the ordinary variance
    log_odds: Floats
    shared: bool = False  # neighbours often have the same fault
    usual_log_odds: Floats | None = None  # if `log_odds` were learned from the recording: what they were before
    largest: Floats | None = None  # per member. A larger value is no explanation, however well it fits.

    @classmethod
    def of(cls, *faults: tuple[float, Floats]) -> Self:
        """From (chance, covariance) pairs."""
        covariances = np.array([np.zeros_like(faults[0][1]), *(covariance for _, covariance in faults)])
        return cls(covariances, np.log([1, *(chance for chance, _ in faults)]))

    @classmethod
    def none(cls, width: int) -> Self:
        return cls(np.zeros((1, width, width)), np.zeros(1))

    def given(self, states: Ints) -> Self:
        """A fault that other members have is likelier: Laplace's rule of succession, from the usual chance.

        A member is no evidence for its own fault, so the first one of each kind does not count.
        """
        others = np.maximum(np.bincount(states, minlength=len(self.log_odds)) - 1, 0)
        usual = self.log_odds if self.usual_log_odds is None else self.usual_log_odds
        learned = np.log((1 + others) / (len(states) + np.exp(-usual)))
        return replace(self, log_odds=np.maximum(usual, learned), usual_log_odds=usual)


class Prior(NamedTuple):
    """What one kind of unknown believes of its members. Arrays broadcast to [member, width]."""

    faults: Faults | None = None
    variance: Floats | float = 0.0
    spreads: tuple[Spread, ...] = ()
    spread_of: Ints | int = 0  # each parameter's place in `spreads`


@dataclass(frozen=True, eq=False)
class Priors:
    slots: dict[str, Ints]
    faults: dict[str, Faults]
    states: dict[str, Ints]  # per member
    stated_variance: Floats  # per parameter, such as from the accuracy classes
    spread_of: Ints  # per parameter, its place in `spreads`
    rules: tuple[Spread, ...]
    spreads: Floats

    @classmethod
    def of(cls, slots: dict[str, Ints], beliefs: Mapping[str, Prior]) -> Self:
        size = sum(own.size for own in slots.values())
        variance, spread_of = np.full(size, _EXACT**2), np.full(size, NOT_LEARNED)
        rules: list[Spread] = []
        for name, prior in beliefs.items():
            variance[slots[name]] += prior.variance
            if prior.spreads:
                spread_of[slots[name]] = len(rules) + prior.spread_of
            rules += prior.spreads
        faults = {name: prior.faults or Faults.none(slots[name].shape[1]) for name, prior in beliefs.items()}
        states: dict[str, Ints] = {name: np.zeros(len(own), np.int64) for name, own in slots.items()}
        spreads = np.array([0 if rule.least_evidence else rule.plausible / 2 for rule in rules])
        return cls(slots, faults, states, variance, spread_of, tuple(rules), spreads)

    @property
    def searched(self) -> list[str]:
        """The families that have members which could be at fault."""
        return [name for name, slots in self.slots.items() if len(slots) and len(self.faults[name].log_odds) > 1]

    @property
    def ordinary_variance(self) -> Floats:
        return np.asarray(self.stated_variance + np.append(self.spreads, 0)[self.spread_of] ** 2)

    def spread(self, rule: Spread) -> float:
        return float(self.spreads[self.rules.index(rule)])

    def ordinary(self, family: str, members: Ints | slice = slice(None)) -> Floats:
        """[member, width, width] covariances when nothing is at fault."""
        slots = self.slots[family][members]
        variance = self.stated_variance[slots] + np.append(self.spreads, 0)[self.spread_of[slots]] ** 2
        return np.asarray(variance[:, :, None] * np.eye(slots.shape[1]))

    def covariance(self, family: str, members: Ints | slice = slice(None)) -> Floats:
        at_fault = self.faults[family].covariances[self.states[family][members]]
        return np.asarray(self.ordinary(family, members) + at_fault)

    @property
    def variance(self) -> Floats:
        """Per parameter, in its member's present state."""
        variance = self.ordinary_variance
        for name in self.searched:
            variance[self.slots[name]] += np.einsum("sww->sw", self.faults[name].covariances)[self.states[name]]
        return variance

    def precision(self) -> Sparse:
        blocks = [np.linalg.inv(self.covariance(name)) for name, slots in self.slots.items() if len(slots)]
        diagonals = [sparse.bsr_array((block, np.arange(len(block)), np.arange(len(block) + 1))) for block in blocks]
        precision = sparse.csr_array(sparse.block_diag(diagonals, format="csr"))
        precision.eliminate_zeros()
        return precision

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

    def with_learned_chances(self) -> Self:
        return replace(self, faults={name: own.given(self.states[name]) for name, own in self.faults.items()})

    def continuing(self, earlier: Self) -> Self:
        """With the states and spreads of a model that had these families and members, or the first of them."""
        states = {name: own.copy() for name, own in self.states.items()}
        for name, own in earlier.states.items():
            states[name][: len(own)] = own
        learned = dict(zip(earlier.rules, earlier.spreads.tolist(), strict=True))
        spreads = [learned.get(rule, spread) for rule, spread in zip(self.rules, self.spreads.tolist(), strict=True)]
        return replace(self, states=states, spreads=np.array(spreads)).with_learned_chances()
