"""Which branches are lines, transformers and bus ties, and how the transformers are wound."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.errors import raise_problems

LINE, TRANSFORMER, TIE = "line", "transformer", "tie"

_NEGLIGIBLE = 1e-6  # of the median impedance
# Of the impedance of its neighbours. They drop at most about 0.1 p.u., so the tie then drops less than a PMU's noise.
_TIE_REACTANCE = 1e-4
_SHIFT_TOLERANCE_DEG = 0.5
_WINDING = "yn|y|d|zn|z|a"


def stated_kinds(kinds: Sequence[str]) -> list[str]:
    folded = [kind.lower() for kind in kinds]
    raise_problems(
        [
            f"entry {row + 1} is '{kind}'. Write {LINE}, {TRANSFORMER} or {TIE}, or leave it empty."
            for row, kind in enumerate(folded)
            if kind not in ("", LINE, TRANSFORMER, TIE)
        ],
        "the case's branch_kind",
    )
    return folded


def find_transformers(ratio: Floats, shift: Floats, charging: Floats, end_kv: Floats, kinds: Sequence[str]) -> Bools:
    """MATPOWER marks a line by a ratio of 0, but other programs write 1, which a transformer may have too.

    A ratio of 1 within one voltage level is a line if it has charging, or if that is how the case writes most lines.
    """
    plain, nominal = (ratio == 0) & (shift == 0), (ratio == 1) & (shift == 0)
    unclear = nominal & np.isclose(end_kv[:, 0], end_kv[:, 1], rtol=1e-3, atol=0)
    is_line = plain | (unclear & ((charging > 0) | (unclear.sum() > plain.sum())))
    stated = np.array(kinds, str)
    return np.asarray(np.where(stated == "", ~is_line, (stated == TRANSFORMER) | ~(plain | nominal)))


def without_impedance(impedance: Complexes) -> Bools:
    size = np.abs(impedance)
    return np.asarray(size <= _NEGLIGIBLE * (np.median(size[size > 0]) if size.any() else 0))


def stand_in_impedance(impedance: Complexes, shorted: Bools, ends: Ints) -> Complexes:
    """The impedances, with a reactance too small to measure where there is none: a current needs one to be defined."""
    if not shorted.any():
        return impedance
    logs, buses = np.log(np.abs(impedance[~shorted])), ends.max() + 1
    ties = sparse.coo_array((np.ones(shorted.sum()), tuple(ends[shorted].T)), shape=(buses, buses))
    ends = connected_components(ties, directed=False)[1][ends]  # tied buses share their neighbours
    total, count = (
        np.bincount(ends[~shorted].ravel(), weights, buses)[ends].sum(axis=1) for weights in (np.repeat(logs, 2), None)
    )
    typical = np.where(count > 0, total / np.maximum(count, 1), np.median(logs) if len(logs) else np.log(0.1))
    return np.where(shorted, 1j * _TIE_REACTANCE * np.exp(typical), impedance)


def zero_sequence_ends(groups: Sequence[str], shift: Floats, end_kv: Floats, end_generates: Bools) -> Bools:
    """[branch, end]: whether zero-sequence current can flow into the branch there.

    A vector group decides. Without one, a shift by an odd multiple of 30° between voltage levels means a delta and a
    grounded wye. The delta faces a generator on the low-voltage side, and otherwise stands on the high-voltage side.
    """
    rows = np.arange(len(shift))
    is_delta_wye = np.abs(shift % 60 - 30) < _SHIFT_TOLERANCE_DEG
    is_delta_wye &= (end_kv[:, 0] != end_kv[:, 1]) | (end_kv[:, 0] == 0)
    low = (end_kv[:, 1] <= end_kv[:, 0]).astype(int)
    flows = np.ones((len(shift), 2), bool)
    flows[rows, np.where(end_generates[rows, low], low, 1 - low)] = ~is_delta_wye
    problems = []
    for row in np.flatnonzero(np.array(groups, str) != "").tolist():
        if windings := windings_of(groups[row], 2):
            flows[row] = _flows_of(*windings)
        else:
            problems.append(f"entry {row + 1} is '{groups[row]}'. Write the from winding first, as in Dyn11 or YNd1.")
    raise_problems(problems, "the case's vector_group")
    return flows


def windings_of(group: str, count: int) -> list[str]:
    """['yn', 'yn', 'd'] from 'YNa0d1': an autotransformer's windings share their neutral. Empty for other text."""
    match = re.fullmatch(rf"\s*({_WINDING})[\s\d+-]*" * count, group.lower())
    windings = list(match.groups()) if match else []
    neutral = "yn" if "yn" in windings or "y" not in windings else "y"
    return [neutral if winding == "a" else winding for winding in windings]


def star_winding(winding: str) -> str:
    """The vector group of the branch from this winding's bus to the star point of a three-winding transformer."""
    return f"{winding.upper()}yn"


def _flows_of(one: str, other: str) -> tuple[bool, bool]:
    """A grounded wye needs a winding to balance its ampere-turns; a grounded zigzag balances its own."""
    first, second = (own == "zn" or (own == "yn" and far in ("yn", "d")) for own, far in ((one, other), (other, one)))
    return first, second
