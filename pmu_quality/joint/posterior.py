"""The linearized posterior, in which one member's prior can be changed without factoring again."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Floats, Ints, Sparse
from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.priors import ORDINARY, Member, Priors

_UNTOUCHED = 1e-4  # relative change below which a member's evidence is not worked out again
_ROUNDING = 1e-13
_BATCH = 24
_ABSURD = 1e3  # log odds against a fault that is larger than its kind can be


class Move(NamedTuple):
    gain: float  # in log posterior odds
    member: Member
    state: int


class Posterior:
    def __init__(self, linearization: Linearization, parameters: Floats, priors: Priors) -> None:
        self.priors = priors
        self.mean = parameters + linearization.step
        self.linearization = linearization
        self._solved: dict[Member, Floats] = {}
        self._updates: list[tuple[Floats, Floats]] = []  # the covariance less each columns · weight · columnsᵀ
        everything = np.arange(len(self.mean))[:, None]
        variance, *blocks = self._blocks([everything, *(priors.slots[name] for name in priors.searched)])
        self.variance: Floats = variance.ravel()
        self.blocks = dict(zip(priors.searched, blocks, strict=True))
        self.scores = {name: self._scores(name, np.arange(len(block))) for name, block in self.blocks.items()}

    def covariance(self, family: str) -> Floats:
        """[member, width, width]."""
        return self.blocks[family] if family in self.blocks else self._blocks([self.priors.slots[family]])[0]

    def deviations(self, slopes: Sparse) -> tuple[Floats, Floats]:
        """Of the real and imaginary parts of a [channel, parameter] matrix times the parameters."""
        pattern = (abs(slopes).T @ abs(slopes)).tocoo()
        covariance = sparse.csr_array((self._entries(pattern.row, pattern.col), pattern.coords), shape=pattern.shape)
        real, imaginary = (
            np.abs((part @ covariance).multiply(part).sum(axis=1)) for part in (slopes.real, slopes.imag)
        )
        return np.sqrt(real), np.sqrt(imaginary)

    def information_and_score(self, family: str, members: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """What the data say of each member with all others marginalized: its information M, and its score.

        The score is M times its estimate. It is also the member's Lagrange multiplier, whose covariance is M.
        """
        precision = _inverse(self.covariance(family)[members])
        multiplier = _apply(precision, self.mean[self.priors.slots[family][members]])
        information = precision - np.linalg.inv(self.priors.covariance(family, members))
        sizes, directions = np.linalg.eigh((information + information.swapaxes(1, 2)) / 2)
        return (directions * np.maximum(sizes, 0)[:, None, :]) @ directions.swapaxes(1, 2), multiplier

    def single_information_and_score(self) -> tuple[Floats, Floats]:
        """The same for each parameter alone, the rest of its own member marginalized too; for diagonal priors."""
        return np.maximum(1 / self.variance - 1 / self.priors.variance, 0), self.mean / self.variance

    def freed(self, family: str, extra: Floats) -> tuple[Floats, Floats]:
        """Mean and covariance of each member if it alone had this much more prior covariance."""
        information, multiplier = self.information_and_score(family)
        covariance = _inverse(information + np.linalg.inv(self.priors.covariance(family) + extra))
        return _apply(covariance, multiplier), covariance

    def estimate_in(self, member: Member, state: int) -> Floats:
        """The mean that a member would have in another state."""
        information, multiplier = (
            part[0] for part in self.information_and_score(member.family, np.array([member.number]))
        )
        covariance = self.priors.with_state(member, state).covariance(member.family)[member.number]
        return np.asarray(_inverse(information + np.linalg.inv(covariance)) @ multiplier)

    def mean_if(self, member: Member, state: int) -> Floats:
        """The mean of all parameters with a member in another state."""
        slots, columns = self.priors.slots[member.family][member.number], self.covariance_with(member)
        change = self.estimate_in(member, state) - self.mean[slots]
        return np.asarray(self.mean + columns @ (_inverse(columns[slots]) @ change))

    def gains(self, family: str) -> Floats:
        """[member, state]: the change in log posterior odds from moving a member to a state."""
        scores = self.scores[family]
        return np.asarray(scores - np.take_along_axis(scores, self.priors.states[family][:, None], axis=1))

    def moves(self, least_gain: float, barred: Member | None = None, most: int = 1) -> list[Move]:
        """The best changes of state, at most one for each member, best first."""
        found = []
        for family in self.blocks:
            states, gains = self.priors.states[family], self.gains(family)
            gains[np.arange(len(states)), states] = -np.inf
            if barred is not None and barred.family == family:
                gains[barred.number] = -np.inf
            best = gains.max(axis=1)
            for number in np.argsort(-best, kind="stable")[:most].tolist():
                found.append(Move(float(best[number]), Member(family, number), int(gains[number].argmax())))
        return sorted((move for move in found if move.gain > least_gain), key=lambda move: -move.gain)[:most]

    def prepare(self, members: Sequence[Member]) -> None:
        """Solve for these members' covariances together, which costs little more than for one."""
        wanted = [member for member in members if member not in self._solved]
        for batch in (wanted[first : first + _BATCH] for first in range(0, len(wanted), _BATCH)):
            slots = [self.priors.slots[member.family][member.number] for member in batch]
            units = np.zeros((len(self.mean), sum(map(len, slots))))
            units[np.concatenate(slots), np.arange(units.shape[1])] = 1
            solved = np.hsplit(self.linearization.solve(units), np.cumsum(list(map(len, slots)))[:-1])
            self._solved.update(zip(batch, solved, strict=True))

    def is_prepared(self, member: Member) -> bool:
        return member in self._solved

    def covariance_with(self, member: Member) -> Floats:
        """[parameter, width]: the covariance of every parameter with this member's."""
        slots = self.priors.slots[member.family][member.number]
        self.prepare([member])
        columns = self._solved[member].copy()
        for earlier, weight in self._updates:
            columns -= earlier @ (weight @ earlier[slots].T)
        return columns

    def moved(self, member: Member, state: int) -> Self:
        """The posterior with this member in another state, by a low-rank update."""
        family, number = member
        slots, only = self.priors.slots[family][number], np.array([number])
        other = copy.copy(self)
        other.priors = self.priors.with_state(member, state)
        before, after = (np.linalg.inv(priors.covariance(family, only)[0]) for priors in (self.priors, other.priors))
        information, multiplier = (part[0] for part in self.information_and_score(family, only))
        own = _inverse(information + after)
        # Others follow this member by regression; that form keeps its digits when a prior changes by 1e10.
        columns = self.covariance_with(member)
        follow = columns @ _inverse(columns[slots])
        weight = _inverse(information + before) - own
        other.mean = self.mean + follow @ (own @ multiplier - self.mean[slots])
        other._updates = [*self._updates, (follow, weight)]
        other.blocks, other.scores = {}, {}
        other.variance = self.variance - ((follow @ weight) * follow).sum(axis=1)
        other.variance[slots] = np.diag(own)
        prior_variance = self.priors.variance
        for name in self.blocks:
            places = self.priors.slots[name]
            change = follow[places] @ weight @ follow[places].swapaxes(1, 2)
            other.blocks[name] = self.blocks[name] - change
            if name == family:
                other.blocks[name][number] = own
            # A member's information is the small gap between its prior and its posterior, so measure against that.
            variance = np.einsum("mww->mw", self.blocks[name])
            gap = np.abs(prior_variance[places] - variance)
            scale = np.minimum(gap, variance) + 1e-30
            shift = (other.mean - self.mean)[places] ** 2 + np.abs(np.einsum("mww->mw", change))
            touched = np.flatnonzero((shift > _UNTOUCHED * scale).any(axis=1))
            other.scores[name] = self.scores[name].copy()
            other.scores[name][touched] = other._scores(name, touched)
        other.scores[family][number] = self.scores[family][number]
        return other

    def _blocks(self, groups: list[Ints]) -> list[Floats]:
        """[member, width, width] for each array of slots, all from one pass through the factor."""
        grids = [np.broadcast_arrays(own[:, :, None], own[:, None, :]) for own in groups]
        rows, columns = (np.concatenate([grid[side] for grid in grids], axis=None) for side in (0, 1))
        pieces = np.split(self._entries(rows, columns), np.cumsum([grid[0].size for grid in grids])[:-1])
        return [piece.reshape(grid[0].shape) for grid, piece in zip(grids, pieces, strict=True)]

    def _entries(self, rows: Ints, columns: Ints) -> Floats:
        entries = self.linearization.covariances(rows, columns)
        for earlier, weight in self._updates:
            entries -= ((earlier @ weight)[rows] * earlier[columns]).sum(axis=1)
        return entries

    def _scores(self, family: str, members: Ints) -> Floats:
        """[member, state] log posterior odds, but for a constant: ½ hᵀ(M + Σ⁻¹)⁻¹h − ½ log|I + ΣM| + prior."""
        information, multiplier = self.information_and_score(family, members)
        faults = self.priors.faults[family]
        covariance = self.priors.ordinary(family, members)[:, None] + faults.covariances
        spread = np.eye(covariance.shape[-1]) + covariance @ information[:, None]
        mean = _solved(spread, covariance @ multiplier[:, None, :, None])[..., 0]
        fit = (mean * multiplier[:, None]).sum(axis=-1)
        scores = (fit - np.maximum(np.linalg.slogdet(spread)[1], 0)) / 2 + faults.log_odds
        if faults.largest is not None:
            absurd = np.abs(mean).max(axis=-1) > faults.largest[members, None]
            absurd[:, ORDINARY] = False
            scores = np.where(absurd, scores[:, [ORDINARY]] - _ABSURD, scores)
        return np.asarray(scores)


def _apply(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _inverse(matrices: Floats) -> Floats:
    return _solved(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))


def _solved(matrices: Floats, right: Floats) -> Floats:
    """Where the data fix a combination of parameters almost exactly, rounding can make a matrix singular."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), float)
    except np.linalg.LinAlgError:
        floor = _ROUNDING * np.abs(matrices).max(axis=(-2, -1), keepdims=True) + 1e-30
        return np.asarray(np.linalg.solve(matrices + floor * np.eye(matrices.shape[-1]), right), float)
