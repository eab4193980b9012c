"""Consecutive parts of a recording, read as one."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from pmu_quality.formats.assembly.merging import in_blocks
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.recording import Recording, RecordingPart


@dataclass(frozen=True, eq=False)
class JoinedParts:
    """Its blocks run on from file to file, so that short files are screened together."""

    channels: tuple[Channel, ...]
    parts: Iterable[RecordingPart]
    sources: Mapping[Channel, str] = field(default_factory=dict)

    def blocks(self, frames: int) -> Iterator[Recording]:
        return in_blocks((block for part in self.parts for block in part.blocks(frames)), frames)
