"""What the user tells every method."""

from dataclasses import dataclass

from pmu_quality.arrays import Array, Bools
from pmu_quality.recording.channel import Channel


@dataclass(frozen=True, eq=False)
class Settings:
    classes: Array  # of objects: the accuracy class of each channel; a reference has the revenue class
    references: tuple[Channel, ...] = ()
    tolerance: float = 0.05  # a fraction of the case's value
    published_rule: bool = False  # the method exactly as its paper prints it
    class_is_stated: Bools | None = None  # per channel; the others have the default class in `classes`
