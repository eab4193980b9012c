"""What the user tells every method."""

from dataclasses import dataclass, replace
from typing import Self

from pmu_quality.arrays import Array, Bools, Ints
from pmu_quality.recording.channel import Channel


@dataclass(frozen=True, eq=False)
class Settings:
    classes: Array  # of objects: the accuracy class of each channel; a reference has the revenue class
    references: tuple[Channel, ...] = ()
    tolerance: float = 0.05  # a fraction of the case's value
    published_rule: bool = False  # the method exactly as its paper prints it
    class_is_stated: Bools | None = None  # per channel; the others have the default class in `classes`

    def take(self, channels: Ints) -> Self:
        stated = None if self.class_is_stated is None else self.class_is_stated[channels]
        return replace(self, classes=self.classes[channels], class_is_stated=stated)
