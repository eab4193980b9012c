"""What a STAT word of IEEE C37.118.2, or a simple flag, says against a sample."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from pmu_quality.arrays import Bools, Floats, Ints
from pmu_quality.formats.log import Log, quoted
from pmu_quality.prose import counted, listed

_DATA_ERROR, _SYNC_LOST, _SORTED_BY_ARRIVAL, _MODIFIED, _UNLOCKED = 0xC000, 0x2000, 0x1000, 0x0200, 0x0030
_QUALITY_SHIFT, _QUALITY = (
    6,
    0x01C0,
)  # PMU_TQ: the time's error is below 100 ns (1), 1 µs (2), ... 10 ms (6), or not (7)
_DOUBTFUL_QUALITY = 4  # up to 100 µs, which is 2° at 60 Hz


def flagged(flags: Floats, unit: str) -> dict[str, Bools]:
    """By reason, the frames that a status column rejects. `unit` is "good" or "bad" for a simple flag."""
    if unit:
        return {"flagged by the PMU": np.isfinite(flags) & ((flags != 0) == (unit == "bad"))}
    words = _words(flags)
    return {
        "invalid data (STAT)": words & _DATA_ERROR != 0,
        "lost synchronisation (STAT)": words & _SYNC_LOST != 0,
        "stamped on arrival (STAT)": words & _SORTED_BY_ARRIVAL != 0,
        "time error over 0.1 ms (STAT)": (words & _QUALITY) >> _QUALITY_SHIFT > _DOUBTFUL_QUALITY,
    }


@dataclass
class Doubts:
    """Counts the frames that are kept although their STAT word raises a doubt."""

    frames: dict[str, Counter[str]] = field(default_factory=dict)  # by reason, and by the word's name

    def count(self, name: str, flags: Floats, unit: str) -> None:
        if unit or not ((words := _words(flags)) & (_MODIFIED | _UNLOCKED | _QUALITY)).any():
            return
        words = words[~np.logical_or.reduce(list(flagged(flags, unit).values()))]
        for reason, frames in {
            "modified after measurement": words & _MODIFIED != 0,
            "timed by an unlocked clock": words & _UNLOCKED != 0,
            "up to 0.1 ms off in time": (words & _QUALITY) >> _QUALITY_SHIFT == _DOUBTFUL_QUALITY,
        }.items():
            if frames.any():
                self.frames.setdefault(reason, Counter())[name] += int(frames.sum())

    def report(self, log: Log) -> None:
        for reason, counts in self.frames.items():
            where = listed([f"{counted(count, 'frame')} in {quoted(name)}" for name, count in counts.items()], 4)
            log.notice(f"samples that their status marks as {reason} are kept: {where}.")


def with_message_quality(words: Ints, codes: Ints) -> Ints:
    """STAT words whose PMU_TQ is no better than the frame's own time quality, which counts from 1 ns (1) up."""
    quality = np.where(codes - 2 >= _DOUBTFUL_QUALITY, np.minimum(codes - 2, 7), 0) << _QUALITY_SHIFT
    return np.asarray(words & ~_QUALITY | np.maximum(words & _QUALITY, quality))


def _words(flags: Floats) -> Ints:
    return np.asarray(np.nan_to_num(np.mod(flags, 2**16)).astype(np.int64))
