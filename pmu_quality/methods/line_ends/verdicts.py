"""Statuses from estimates: beyond doubt, beyond the tolerance, outside the class."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from pmu_quality.arrays import Bools, Floats
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG
from pmu_quality.prose import listed
from pmu_quality.recording.channel import Channel

REFUTED = "the published rule's values do not fit the data, so audit without --published-rule"
_FALSE_ALARM = 0.002  # for all the tests of one kind in an audit together
_EXACT = 1e-3  # an exact instrument's limit; the line model itself is no better
_VAGUE = 0.05  # a relative standard deviation
_LIKELY = 2.5  # standard deviations: too many to call a line `ok`, too few to call it `wrong`
_TESTED_ERROR = 0.2  # `ok` means that this error in x would have shown


@dataclass(frozen=True, eq=False)
class LineVerdict:
    status: str
    note: str = ""
    values: Floats | None = None  # (r, x, b); None leaves the case's
    deviations: Floats = field(default_factory=lambda: np.full(3, np.nan))


@dataclass(frozen=True, eq=False)
class ChannelVerdict:
    status: str
    note: str = ""
    correction: complex = 1
    deviations: Floats = field(default_factory=lambda: np.full(2, np.nan))  # (ratio, radians)
    mag_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Verdicts:
    lines: dict[int, LineVerdict]  # by branch row
    channels: dict[Channel, ChannelVerdict]
    notices: list[str]


@dataclass(frozen=True)
class Rules:
    tolerance: float
    line_count: int  # how many lines are tested, which sets what counts as beyond doubt

    @property
    def doubt(self) -> float:
        """In standard deviations."""
        return float(-special.ndtri(_FALSE_ALARM / (2 * 3 * max(self.line_count, 1))))

    def misfit_limit(self, freedom: int) -> float:
        """The chi-square that a true model exceeds on any line only by the false-alarm rate."""
        return float(special.chdtri(max(freedom, 1), _FALSE_ALARM / max(self.line_count, 1)))

    def differing(self, case: Floats, values: Floats, deviations: Floats) -> Bools:
        """Which of (r, x, b) differ from the case beyond doubt and by more than the tolerance."""
        margin = np.maximum(self.tolerance * parameter_sizes(case), self.doubt * deviations)
        return np.asarray(np.abs(values - case) > margin)

    def outside(self, error: complex, deviations: Floats, limits: Floats) -> bool:
        """Whether the logarithm of a correction lies outside the class, beyond doubt."""
        return bool((np.abs([error.real, error.imag]) - self.doubt * deviations > np.maximum(limits, _EXACT)).any())

    def would_show(self, deviation: float) -> bool:
        """Whether an error of 20 % would show beside this relative standard deviation."""
        return bool((self.doubt + 1) * deviation < _TESTED_ERROR)

    def firm(self, case: Floats, values: Floats, deviations: Floats) -> Floats:
        """The values, but the case's where an estimate is too vague to improve on it."""
        vague = (deviations > _VAGUE * parameter_sizes(case)) & (np.abs(values - case) < self.doubt * deviations)
        return np.where(vague, case, values)

    def line(self, case: Floats, values: Floats, deviations: Floats, note: str = "") -> LineVerdict:
        """The verdict on an estimate that has no rival."""
        sizes = parameter_sizes(case)
        if (differing := self.differing(case, values, deviations)).any():
            changes = [_change("rxb"[index], case[index], values[index]) for index in np.flatnonzero(differing)]
            return LineVerdict(WRONG, joined(f"differs from the case in {listed(changes)}", note), values, deviations)
        likely_off = abs(values[1] - case[1]) > max(self.tolerance * sizes[1], _LIKELY * deviations[1])
        if self.would_show(deviations[1] / sizes[1]) and not likely_off:
            return LineVerdict(OK, note, values, deviations)
        percent, margin = 100 * abs(values[1]) / sizes[1], 100 * deviations[1] / sizes[1]
        return LineVerdict(
            UNVERIFIABLE,
            f"the data put x at {percent:.0f} ± {margin:.0f} % of the case's, "
            "which settles nothing. Record longer, over a wider change of load",
        )

    def published_line(self, case: Floats, checked: LineVerdict, values: Floats) -> LineVerdict:
        """A paper's values under the verdict of the checks. Values that the data refute never reach the case."""
        if checked.values is None:
            return checked
        own, is_refuted = (
            self.line(case, values, checked.deviations),
            self.differing(checked.values, values, checked.deviations).any(),
        )
        deviations = np.hypot(checked.deviations, values - checked.values)
        if is_refuted:
            status = UNVERIFIABLE if checked.status == OK else SUSPECT
            return LineVerdict(
                status, joined("it differs from the case" * (checked.status == WRONG), REFUTED), values, deviations
            )
        note = own.note if own.status == checked.status == WRONG else checked.note
        return LineVerdict(checked.status, note, values, deviations)

    def published_channel(
        self, checked: ChannelVerdict, correction: complex, limits: Floats, offset: float = 0.0, level: float = 1.0
    ) -> ChannelVerdict:
        """Likewise. At the channel's usual magnitude, its `level`, an offset acts as a ratio."""
        if checked.status == UNVERIFIABLE:
            return checked
        apart = complex(np.log(correction / checked.correction)) + (offset - checked.mag_offset) / level
        deviations = np.hypot(checked.deviations, [apart.real, apart.imag])
        if self.outside(apart, checked.deviations, limits):
            return ChannelVerdict(
                UNVERIFIABLE if checked.status == OK else SUSPECT, REFUTED, correction, deviations, offset
            )
        return replace(checked, correction=correction, deviations=deviations, mag_offset=offset)


def parameter_sizes(case: Floats) -> Floats:
    """The sizes of (r, x, b), with floors so that a zero in the case still has a tolerance."""
    impedance = np.hypot(case[0], case[1])
    return np.maximum(np.abs(case), [0.02 * impedance, 0.02 * impedance, 1e-3])


def agreed(statuses: Sequence[str]) -> str:
    """The status under explanations that fit equally well, the best of them first."""
    return SUSPECT if WRONG in statuses and set(statuses) != {WRONG} else statuses[0]


def combined(verdicts: Sequence[ChannelVerdict]) -> ChannelVerdict:
    """One verdict on a VT that serves several lines: the most precise of the most decided."""
    rank = {WRONG: 0, OK: 1, SUSPECT: 2, UNVERIFIABLE: 3}
    best = min(verdicts, key=lambda verdict: (rank[verdict.status], float(np.nan_to_num(verdict.deviations).sum())))
    if best.status == WRONG and any(verdict.status == OK for verdict in verdicts):
        note = joined(
            best.note, "another line finds it within its class, so this line's other instruments may be at fault"
        )
        return ChannelVerdict(SUSPECT, note, best.correction, best.deviations, best.mag_offset)
    return best


def unverified(name: str, reason: str) -> tuple[LineVerdict, ChannelVerdict]:
    """The verdicts on a line that cannot be checked, and on its channels."""
    return LineVerdict(UNVERIFIABLE, reason), ChannelVerdict(UNVERIFIABLE, f"line {name}: {reason}")


def joined(*notes: str) -> str:
    return "; ".join(filter(None, notes))


def _change(name: str, case: float, value: float) -> str:
    return f"{name} by {100 * (value / case - 1):+.1f} %" if case else f"{name} by {value:+.3g} p.u."
