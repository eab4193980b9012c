"""When a branch is wrong, ok or unverifiable. Every method uses this rule, so equal estimates get equal verdicts."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import special

from pmu_quality.arrays import Bools, Floats
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG
from pmu_quality.network.line_model import QUANTITIES, parameter_units
from pmu_quality.prose import joined, with_deviation

FALSE_ALARM_CHANCE = 0.005  # per audit
CHECKED_ERROR = 0.2  # a line is `ok` only if an error of this size in x would have shown
NEAR_TOLERANCE = "too near the tolerance to call wrong"
REFUTED = "the published rule's values do not fit the data, so audit without --published-rule"
_MARGIN = 2.0  # standard deviations by which an error must pass the tolerance
_USEFUL_DEVIATION = 0.02  # a vaguer estimate that agrees with the case does not improve on it


def beyond_doubt(tests: int) -> float:
    """The number of standard deviations that chance passes in few audits of this many tests."""
    return max(4.0, float(-special.ndtri(FALSE_ALARM_CHANCE / max(tests, 1) / 2)))


def parameter_sizes(case: Floats) -> Floats:
    """The sizes of [..., (r, x, b)], with floors so that a zero in the case still has a tolerance."""
    return np.maximum(np.abs(case), parameter_units(case))


@dataclass(frozen=True, eq=False)
class LineVerdict:
    status: str
    note: str = ""
    values: Floats | None = None  # (r, x, b); None leaves the case's
    deviations: Floats = field(default_factory=lambda: np.full(3, np.nan))


@dataclass(frozen=True)
class Rule:
    tolerance: float  # a fraction of the case's value
    threshold: float  # standard deviations

    @classmethod
    def of(cls, tolerance: float, tests: int) -> Self:
        return cls(tolerance, beyond_doubt(tests))

    def differs(self, change: Floats, deviations: Floats) -> Bools:
        """Beyond doubt."""
        return np.asarray(np.abs(change) > self.threshold * deviations)

    def is_wrong(self, change: Floats, deviations: Floats, sizes: Floats) -> Bools:
        """It differs beyond doubt, and clearly by more than the tolerance."""
        is_beyond = np.abs(change) - _MARGIN * deviations > self.tolerance * sizes
        return np.asarray(self.differs(change, deviations) & is_beyond)

    def would_show(self, relative_deviation: Floats | float) -> Bools:
        """Whether an error of CHECKED_ERROR would have been found."""
        return np.asarray(relative_deviation * (self.threshold + 1) < CHECKED_ERROR)

    def is_informative(self, case: Floats, values: Floats, deviations: Floats) -> Bools:
        return self.differs(values - case, deviations) | (deviations < _USEFUL_DEVIATION * parameter_sizes(case))

    def differences(self, case: Floats, values: Floats, deviations: Floats) -> list[str]:
        """A clause for each of a branch's r, x and b that differs beyond doubt and lies outside the tolerance."""
        change = values - case
        beyond = self.differs(change, deviations) & (np.abs(change) > self.tolerance * parameter_sizes(case))
        return [difference(QUANTITIES[q], values[q], deviations[q], case[q]) for q in np.flatnonzero(beyond)]

    def status(self, case: Floats, values: Floats, deviations: Floats) -> str:
        """Of one branch's (r, x, b), if nothing else would explain the data as well."""
        if self.is_wrong(values - case, deviations, parameter_sizes(case)).any():
            return WRONG
        return OK if self.would_show(deviations[1] / np.hypot(case[0], case[1])) else UNVERIFIABLE

    def as_published(self, case: Floats, checked: LineVerdict, values: Floats) -> LineVerdict:
        """A paper's values under the verdict of the checks. Values that the data refute never reach the case."""
        if checked.values is None or checked.status == UNVERIFIABLE:
            return checked
        apart, own = values - checked.values, self.differences(case, values, checked.deviations)
        deviations = np.hypot(checked.deviations, apart)
        if self.is_wrong(apart, checked.deviations, parameter_sizes(case)).any():
            status = UNVERIFIABLE if checked.status == OK else SUSPECT
            return LineVerdict(status, joined(*own, REFUTED), values, deviations)
        note = joined(*own) if own and checked.status == WRONG else checked.note
        return LineVerdict(checked.status, note, values, deviations)


def difference(name: str, value: float, deviation: float, case: float) -> str:
    figures = f"{with_deviation(value, deviation)} against {case:.4g}"
    if case == 0:
        return f"{name} is not zero as in the case ({figures})"
    percent = 100 * (value / case - 1)
    size = f"{abs(percent):.0f}" if abs(percent) >= 9.5 else f"{abs(percent):.1f}"
    return f"{name} is {size} % {'higher' if percent > 0 else 'lower'} than in the case ({figures})"
