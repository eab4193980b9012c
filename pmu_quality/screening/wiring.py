"""Reversed polarity, swapped phases and large clock errors.

No small correction leads toward these, so each is tried as a whole: does undoing it bring the readings much closer
to the case? The readings are blurred enough that ordinary errors of lines and instruments do not count.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.model import Network
from pmu_quality.screening.low_rank import power
from pmu_quality.screening.scale import current_scale
from pmu_quality.screening.summary import Summary

_COLUMNS = 3
_VOLTAGE_BLUR, _CURRENT_BLUR = 0.005, 0.03
_LEAST_VOLTAGE = 0.05  # of the usual voltage; zero and negative sequence are blurred as if they were this large
_LEAST_CURRENT = 0.15  # of the recording's scale of current; the error of a light flow is that of its neighbours
_CLEAR_GAIN, _TIE = 40.0, 10.0  # in chi-square
_LEAST_CLOCK_ANGLE, _FAMILIAR_ANGLE = np.deg2rad(30), np.deg2rad(4)
_MOST_FAULTS = 500
_TURN = np.exp(2j * np.pi / 3)
_CLOCK_HANDICAP = 0.02  # of the gain, where a wiring fault would turn the phasors as far
_SCALING_MARGIN = 1.15  # a free factor always wins a little more than a fixed turn
_NOISE_BLUR = 3.0  # standard deviations

Cause = Literal["polarity", "phases", "clock"]


class Miswiring(NamedTuple):
    cause: Cause
    channels: tuple[int, ...]
    rivals: tuple[int, ...]  # channels whose fault would explain as much


@dataclass(frozen=True, eq=False)
class Wiring:
    """Channel c truly reads `turn[c]` times what the recording has as channel `source[c]`."""

    source: Ints
    turn: Complexes
    faults: tuple[Miswiring, ...]

    def undone(self, summary: Summary) -> Summary:
        return summary.take(self.source).scaled(self.turn)


class _Trial(NamedTuple):
    cause: Cause
    channels: tuple[int, ...]
    sources: tuple[int, ...]
    turn: complex


def find_wiring(network: Network, metering: Metering, summary: Summary) -> Wiring:
    columns, noise = _blurred(summary, metering)
    solver = StateSpace.of(metering.matrix(network), metering.phases).solver(noise)
    trials = _trials(metering)
    rows = np.repeat(np.arange(len(trials)), [len(trial.channels) for trial in trials])
    channels, sources = (np.concatenate([trial[part] for trial in trials]) for part in (1, 2))
    turns = np.array([trial.turn for trial in trials], complex)
    scalable = np.array([trial.cause == "polarity" and _one_branch_or_channel(trial, metering) for trial in trials])
    clocks = np.array([trial.cause == "clock" for trial in trials])

    def by_trial(values: Complexes) -> Sparse:
        return sparse.csr_array((values, (rows, channels)), shape=(len(trials), len(metering)))

    reach = by_trial(np.ones(len(rows), complex)).real @ abs(solver.matrix)
    covariance = solver.inverse_gain(reach.T @ reach)

    def gains(columns: Complexes) -> tuple[Floats, Complexes, Floats, Complexes]:
        """The chi-square that each trial wins and its turn; then the same for whatever factor suits its channels best.

        A change d of the readings costs 2 Re(dᴴr) + dᴴ(I − K)d.
        """
        residuals = solver.residuals(columns / noise[:, None], refine=True)
        slope, curvature = np.zeros(len(trials), complex), np.zeros(len(trials))
        for column, residual in zip(columns.T, residuals.T, strict=True):
            change = by_trial(((turns[rows] * column[sources] - column[channels]) / noise[channels]).conj())
            seen = change @ solver.matrix
            slope += change @ residual
            curvature += abs(change).power(2).sum(axis=1) - (seen @ covariance).multiply(seen.conj()).sum(axis=1).real
        # A clock is tried as a turn by 180°. Any other turn f scales that change by (1 − f) / 2.
        best = np.exp(1j * np.angle(curvature + 2 * slope))
        share = np.where(clocks, (1 - best) / 2, 1)
        won = -2 * (share.conj() * slope).real - power(share) * curvature
        familiar = np.abs(np.angle(best**6)) / 6 < _FAMILIAR_ANGLE
        won[clocks & (np.abs(np.angle(best)) < _LEAST_CLOCK_ANGLE)] = 0
        won[clocks] -= (
            np.where(familiar[clocks], _CLOCK_HANDICAP * np.abs(won[clocks]), 0) + _TIE
        )  # a wiring fault is likelier
        best_share = np.where(scalable, -slope / np.maximum(curvature, 1), 0)
        return won, np.where(clocks, best, turns), -(best_share.conj() * slope).real, 1 - 2 * best_share

    source, turn, faults = np.arange(len(metering)), np.ones(len(metering), complex), []
    currents = ~metering.is_voltage
    flipped = columns * np.where(currents, -1, 1)[:, None]
    as_is, reversed_ = (power(solver.residuals(z / noise[:, None], refine=True)).sum() for z in (columns, flipped))
    if reversed_ < as_is / 2 - _CLEAR_GAIN:  # the whole recording counts currents out of the lines
        columns, turn[currents] = flipped, -1
        faults.append(Miswiring("polarity", tuple(np.flatnonzero(currents).tolist()), ()))
    for _ in range(_MOST_FAULTS):
        won, best_turns, won_by_scaling, factors = gains(columns)
        if won.max() < _CLEAR_GAIN:
            break
        if won_by_scaling.max() > _SCALING_MARGIN * won.max():
            # A wrong ratio or line explains more. The method will report it; here it only must not mislead.
            columns[list(trials[won_by_scaling.argmax()].channels)] *= factors[won_by_scaling.argmax()]
            continue
        best = trials[won.argmax()]
        tied = [trials[index].channels for index in np.flatnonzero(won > won.max() - _TIE).tolist()]
        rivals = {channel for others in tied if set(others).isdisjoint(best.channels) for channel in others}
        to, by = list(best.channels), list(best.sources)
        columns[to], turn[to], source[to] = (
            columns[by] * best_turns[won.argmax()],
            turn[by] * best_turns[won.argmax()],
            source[by],
        )
        faults.append(Miswiring(best.cause, best.channels, tuple(sorted(rivals))))
    return Wiring(source, turn, tuple(faults))


def _blurred(summary: Summary, metering: Metering) -> tuple[Complexes, Floats]:
    """The changes of load are scaled up, so that a line with little mean flow has a say too."""
    columns = summary.columns[:, :_COLUMNS]
    size = np.abs(columns[:, 0])
    one_per_unit = np.median(size[metering.is_voltage] if metering.is_voltage.any() else size)
    least = np.where(metering.is_voltage, _LEAST_VOLTAGE * one_per_unit, _LEAST_CURRENT * current_scale(size, metering))
    blur = np.where(metering.is_voltage, _VOLTAGE_BLUR, _CURRENT_BLUR) * np.maximum(size, least)
    noise = np.hypot(blur, _NOISE_BLUR * summary.column_noise)
    strength = np.abs(columns / np.maximum(size, least)[:, None]).max(axis=0)
    return columns * np.minimum(strength[0] / strength, (noise / summary.column_noise).min() / _NOISE_BLUR), noise


def _one_branch_or_channel(trial: _Trial, metering: Metering) -> bool:
    own = list(trial.channels)
    return len(own) == 1 or bool(metering.is_flow[own].all() and np.ptp(metering.branch[own]) == 0)


def _trials(metering: Metering) -> list[_Trial]:
    groups: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for index, channel in enumerate(metering.channels):
        keys: list[tuple[object, ...]] = [("channel", index), ("instrument", channel.instrument), ("pmu", channel.bus)]
        keys += [("currents", channel.bus)] if channel.kind == "I" else []
        keys += [("branch", metering.branch[index])] if metering.is_flow[index] else []
        for key in keys:
            groups[key].append(index)
    trials = []
    for (kind, _), members in groups.items():
        own = tuple(members)
        trials.append(_Trial("polarity", own, own, -1))
        if kind in ("channel", "pmu") and all(metering.channels[index].phase == "pos" for index in own):
            trials += [_Trial("phases", own, own, turn) for turn in (_TURN, _TURN**2)]
        if kind == "pmu" and len({metering.channels[index].instrument for index in own}) > 1:
            trials.append(_Trial("clock", own, own, -1))
    sets = metering.phase_sets
    bus_of_set = metering.bus[sets[:, 0]]
    for together in [*sets[:, None], *(sets[bus_of_set == bus] for bus in np.unique(bus_of_set))]:
        for order in list(permutations(range(3)))[1:]:
            trials.append(
                _Trial("phases", tuple(together.ravel().tolist()), tuple(together[:, order].ravel().tolist()), 1)
            )
    return list(dict.fromkeys(trials))
