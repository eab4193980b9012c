"""Cut a recording into blocks that are large enough to screen and small enough to hold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pmu_quality.arrays import Bools, Ints, Times
from pmu_quality.estimation.masks import positions
from pmu_quality.recording.recording import Recording, RecordingPart, concatenate

_BLOCK_SAMPLES, _LEAST_FRAMES, _MOST_FRAMES = 4_000_000, 240, 6000
_SHORT_END = 0.5  # of a block


def window_numbers(times: Times, window: np.timedelta64 | None) -> Ints:
    """Windows start on the clock: those of an hour start on the hour."""
    if window is None:
        return np.zeros(len(times), np.int64)
    return np.asarray((times - np.datetime64(0, "ns")) // window)


def block_frames(part: RecordingPart) -> int:
    return int(np.clip(_BLOCK_SAMPLES // len(part.channels), _LEAST_FRAMES, _MOST_FRAMES))


def blocks_of(part: RecordingPart, window: np.timedelta64 | None = None) -> Iterator[Recording]:
    """No block spans two windows, and a short end joins the block before it."""
    size = block_frames(part)
    held = None
    for piece in part.blocks(size):
        if held is not None and held.frames == piece.frames == size:  # the usual case needs no copy
            yield held
            held = None
        held = piece if held is None else concatenate([held, piece])
        while True:
            windows = window_numbers(held.times, window)
            in_window = int((windows == windows[0]).sum())
            cut = size if in_window >= (1 + _SHORT_END) * size else in_window
            if cut == held.frames:
                break
            yield held.take_frames(slice(cut))
            held = held.take_frames(slice(cut, None))
    if held is not None:
        yield held


def bad_data_table(recording: Recording, rejected: dict[str, Bools]) -> pd.DataFrame:
    """`bad_data.csv`, in order of time, from [channel, frame] masks by reason."""
    found = [positions(mask) for mask in rejected.values()]
    channels, frames = (np.concatenate([np.zeros(0, np.int64), *(pair[side] for pair in found)]) for side in (0, 1))
    reasons = np.repeat(np.array(list(rejected), object), [len(pair[0]) for pair in found])
    names, order = (
        {index: str(recording.channels[index]) for index in set(channels.tolist())},
        np.lexsort([channels, frames]),
    )
    return pd.DataFrame(
        {
            "channel": pd.Series([names[index] for index in channels[order].tolist()], dtype=str),
            "time": pd.to_datetime(recording.times[frames[order]], utc=True),
            "reason": pd.Series(reasons[order], dtype=str),
        }
    )
