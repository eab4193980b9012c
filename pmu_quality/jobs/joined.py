"""Consecutive parts of a recording, read as one."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import TypeVar

from pmu_quality.formats.assembly.merging import in_blocks
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.recording import Recording, RecordingPart
from pmu_quality.screening.blocks import block_frames

Result = TypeVar("Result")

_LEAST_PART_FRAMES = 240  # a shorter part says too little about its own noise and spikes


@dataclass(frozen=True, eq=False)
class JoinedParts:
    """Its blocks run on from file to file, so that short files are screened together."""

    channels: tuple[Channel, ...]
    parts: Iterable[RecordingPart]
    sources: Mapping[Channel, str] = field(default_factory=dict)

    def blocks(self, frames: int) -> Iterator[Recording]:
        return in_blocks((block for part in self.parts for block in part.blocks(frames)), frames)


def unless_short(work: Callable[[RecordingPart], Result], part: RecordingPart) -> Result | Recording | None:
    """What a worker does with a part. A short one comes back as its frames, and one without frames as None."""
    blocks = iter(part.blocks(block_frames(part)))
    first = next(blocks, None)
    if first is None or first.frames < _LEAST_PART_FRAMES:
        return first
    return work(JoinedParts(part.channels, chain([first], blocks), part.sources))


def joining_short(
    work: Callable[[RecordingPart], Result], results: Iterable[Result | Recording | None]
) -> Iterator[Result]:
    """The results of `unless_short`, with the work done here on each run of short parts."""
    for is_short, run in groupby(filter(None, results), lambda result: isinstance(result, Recording)):
        if not is_short:
            yield from (result for result in run if not isinstance(result, Recording))
            continue
        short = (result for result in run if isinstance(result, Recording))
        for first in short:
            yield work(JoinedParts(first.channels, chain([first], short)))
