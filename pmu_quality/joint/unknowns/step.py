"""What the kinds of step share. Their members are those that `joint.steps` detects, and the fit then confirms."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmu_quality.arrays import Array, Floats, Ints
from pmu_quality.findings import Event
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Courses, Varying
from pmu_quality.verdicts.branches import rival_note

BEFORE_RECORDING = 0


@dataclass(frozen=True, eq=False)
class Steps(Varying):
    """A member is one item that changes by a constant from one slice on. In its ordinary state it does not."""

    event: ClassVar[str]  # its `kind` in events.csv
    least_size: ClassVar[float]  # of a step that is worth reporting
    usual_size: ClassVar[float]
    chance: ClassVar[float]  # that a change which looks like such a step is one
    # The item may have stood otherwise than in the case from the start, and that is no fault either.
    has_start_level: ClassVar[bool] = True
    turning: ClassVar[bool] = False  # it has an angle as well as a size

    items: Ints
    starts: Ints

    @classmethod
    @abstractmethod
    def items_near(cls, metered: MeteredNetwork, buses: Ints) -> Ints:
        """The items at these buses that could step."""

    @classmethod
    def yields_to(cls, other: type["Steps"], metered: MeteredNetwork, item: int) -> bool:
        """Whether this item's step is not even tried where a step of the other kind explains the same change."""
        return False

    @abstractmethod
    def described(self, number: int, values: Floats) -> tuple[str, float, str]:
        """The `item`, `size` and `note` of its event; `values` are those of all members."""

    @cached_property
    def courses(self) -> Courses:
        after = 1.0 * (np.arange(len(self.timeline)) >= self.starts[:, None])
        return Courses.each(after[:, None], self.turning)

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of(*self.sizes()))

    def sizes(self) -> list[tuple[float, Floats]]:
        """The chance and the covariance of a usual step, and of a large one."""
        usual = self.usual_size**2 * np.eye(self.width)
        return [(self.chance, usual), (self.chance / 20, 20**2 * usual)]

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        return False

    def level_before(self, number: int, values: Floats) -> Floats:
        """The sum of the same item's earlier steps."""
        return np.asarray(values[(self.items == self.items[number]) & (self.starts < self.starts[number])].sum(axis=0))

    def whole_course(self, course: Array) -> Array:
        """[member, slice]: the sum of the courses of all the steps of each member's item."""
        return np.asarray((self.items[:, None] == self.items) @ course)

    def confirmed(self, estimates: Estimates) -> Ints:
        """The members that happened during the recording, and are large enough to report."""
        large = np.linalg.norm(estimates.mean, axis=1) >= self.least_size
        return np.flatnonzero(estimates.at_fault & large & (self.starts != BEFORE_RECORDING))

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        for number in self.confirmed(estimates).tolist():
            item, size, note = self.described(number, estimates.mean)
            if others := estimates.look_alikes.get(number):
                note += f"; {rival_note(others).replace('an error', 'a step')}"
            sheet.events.append(
                Event(int(self.timeline.first[self.starts[number]]), None, self.event, item, size, note)
            )
