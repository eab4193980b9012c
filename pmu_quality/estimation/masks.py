"""Large masks with few entries."""

import numpy as np

from pmu_quality.arrays import Bools, Ints


def positions(mask: Bools) -> tuple[Ints, Ints]:
    """What `np.nonzero` gives for a matrix, some twenty times as fast."""
    rows, columns = np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))
    return rows, columns
