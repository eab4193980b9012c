"""A recording in memory, and the interface of one that is read piece by piece."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Times
from pmu_quality.errors import InputError
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.instruments import AccuracyClass


@dataclass(frozen=True, eq=False)
class Recording:
    """Phasors in per unit, frame by frame.

    Attributes:
        times: The time of each frame, in UTC and ascending.
        channels: The name of each channel. Text such as `V:30:pos` is accepted.
        values: Complex `[frame, channel]` values in p.u., with NaN where a sample is missing or rejected.
        classes: The accuracy classes that a map states, by channel.
        rejected: For each reason, such as the PMU's STAT word, a `[frame, channel]` mask of what it rejected.
        notices: What the reader left out or had to assume.
        sources: Each channel's name in the user's file.
    """

    times: Times
    channels: tuple[Channel, ...]
    values: Complexes
    classes: Mapping[Channel, AccuracyClass] = field(default_factory=dict)
    rejected: Mapping[str, Bools] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    sources: Mapping[Channel, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        channels = tuple(name if isinstance(name, Channel) else Channel.parse(name) for name in self.channels)
        object.__setattr__(self, "channels", channels)
        object.__setattr__(self, "times", np.asarray(self.times, "datetime64[ns]"))
        object.__setattr__(self, "values", np.asarray(self.values, complex))
        if self.values.shape != (len(self.times), len(channels)):
            raise InputError(
                f"a recording of {len(self.times)} times and {len(channels)} channels cannot hold values of shape "
                f"{self.values.shape}. Give one row per time and one column per channel."
            )
        if len(set(channels)) < len(channels):
            repeated = next(channel for channel in channels if channels.count(channel) > 1)
            raise InputError(f"channel {repeated} is in the recording twice. Keep one, or name the other's branch.")

    def __repr__(self) -> str:
        return f"Recording({self.frames} frames, {len(self.channels)} channels)"

    @property
    def frames(self) -> int:
        return len(self.times)

    def take_frames(self, frames: slice | Bools) -> Self:
        rejected = {reason: mask[frames] for reason, mask in self.rejected.items()}
        return replace(self, times=self.times[frames], values=self.values[frames], rejected=rejected)

    def blocks(self, frames: int) -> Iterator["Recording"]:
        for start in range(0, self.frames, frames):
            yield self.take_frames(slice(start, start + frames))


class RecordingPart(Protocol):
    """A stretch of time that one worker can read alone. It can be pickled, and read more than once.

    The parts of one archive share their channels, come in time order and do not overlap.
    """

    @property
    def channels(self) -> tuple[Channel, ...]: ...

    @property
    def sources(self) -> Mapping[Channel, str]: ...

    def blocks(self, frames: int) -> Iterator[Recording]:
        """Consecutive pieces of exactly this many frames, but for the last."""


def concatenate(pieces: Sequence[Recording]) -> Recording:
    """Join consecutive pieces that have the same channels."""
    if len(pieces) == 1:
        return pieces[0]
    reasons = dict.fromkeys(reason for piece in pieces for reason in piece.rejected)
    return replace(
        pieces[0],
        times=np.concatenate([piece.times for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        rejected={
            reason: np.concatenate([piece.rejected.get(reason, np.zeros(piece.values.shape, bool)) for piece in pieces])
            for reason in reasons
        },
        notices=tuple(dict.fromkeys(notice for piece in pieces for notice in piece.notices)),
    )
