"""Cut blocks where a PMU comes or goes."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pmu_quality.recording.recording import Recording
from pmu_quality.screening.low_rank import LEAST_FRAMES
from pmu_quality.screening.rules import runs

_LONG_SHARE = 0.5


def cut_at_absences(block: Recording, depth: int = 2) -> Iterator[Recording]:
    """Screening fills a gap from the channel's other frames. When most of a block is gap, that makes up errors."""
    missing = ~np.isfinite(block.values)
    counts = missing.sum(axis=0)
    seldom = np.flatnonzero((counts > _LONG_SHARE * block.frames) & (counts <= block.frames - LEAST_FRAMES))
    gaps = [gap for channel in seldom for gap in runs(missing[:, channel])] if depth else []
    start, stop = max(gaps, key=lambda gap: gap[1] - gap[0], default=(0, 0))
    cuts = [cut for cut in (start, stop) if LEAST_FRAMES <= cut <= block.frames - LEAST_FRAMES]
    if stop - start < max(_LONG_SHARE / 2 * block.frames, LEAST_FRAMES) or not cuts:
        yield block
        return
    for first, end in pairwise([0, *cuts, block.frames]):
        yield from cut_at_absences(block.take_frames(slice(first, end)), depth - 1)
