"""What the user tells every method."""

from dataclasses import dataclass

from pmu_quality.arrays import Floats
from pmu_quality.recording.channel import Channel


@dataclass(frozen=True, eq=False)
class Settings:
    classes: Floats  # accuracy class per channel; a reference has the revenue class
    references: tuple[Channel, ...] = ()
    tolerance: float = 0.05  # a fraction of the case's value
    published_rule: bool = False  # DBSCAN without the misfit test and the refinement
