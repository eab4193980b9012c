"""Positions for buses, which a case does not give: a drawing in which distance follows the number of branches.

Pivot MDS (Brandes and Pich) starts it, and sparse stress majorization (Ortmann, Klimenta and Brandes) refines it.
Distances are kept only between near neighbours and to a few pivots, so the cost grows as the network does.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse

_PIVOTS = 60
_MOST_NEAR_PAIRS = 150_000
_WORK = 1.2e7  # distance terms times rounds
_ASPECT = 1.6  # width to height of the packed islands
_GAP = 1.0
_CROWD = 40  # buses, beyond which the middle of a drawing fills up


def adjacency(count: int, one_end: Ints, other_end: Ints) -> Sparse:
    links = sparse.csr_array((np.ones(len(one_end)), (one_end, other_end)), shape=(count, count))
    return (links + links.T).sign()


def positions(graph: Sparse) -> Complexes:
    """x + jy for each bus, with a branch about 1 long. The same graph always gives the same drawing."""
    island = connected_components(graph, directed=False)[1]
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    members.sort(key=len, reverse=True)
    drawings = [
        _evened(_drawing(graph[buses][:, buses])) if len(buses) > 2 else np.arange(len(buses)) * (1 + 0.3j)
        for buses in members
    ]
    placed = np.zeros(len(island), complex)
    for buses, drawing in zip(members, _packed(drawings), strict=True):
        placed[buses] = drawing
    return placed


def _drawing(graph: Sparse) -> Complexes:
    count = graph.shape[0]
    pivots, distance = _pivots(graph)
    near, far, hops = _near_pairs(graph)
    weight = hops**-2.0
    # A pivot stands for the buses around it, but not to a bus so near that it has terms of its own.
    region = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    pull = np.where(distance > hops.max(), np.minimum(region, distance**2) / np.maximum(distance, 1) ** 2, 0)
    anchor = 1e-3  # to where a bus was, which keeps the system regular
    springs = sparse.csc_array((weight, (near, far)), shape=graph.shape)
    stiffness = sparse.diags_array(springs.sum(axis=1) + pull.sum(axis=1) + anchor) - springs
    factor = splu(stiffness.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    place, reach = _start(distance), pull * distance
    for _ in range(int(np.clip(_WORK // (distance.size + len(near)), 15, 100))):
        apart = place[near] - place[far]
        push = apart / np.maximum(np.abs(apart), 1e-9) / hops
        share = reach / np.maximum(np.abs(place[:, None] - place[pivots]), 1e-9)
        force = (share.sum(axis=1) + anchor) * place + (pull - share) @ place[pivots]
        local = [np.bincount(near, part, count) for part in (push.real, push.imag)]
        place = factor.solve(np.column_stack([force.real + local[0], force.imag + local[1]])) @ np.array([1, 1j])
    place = place - place.mean()
    return np.asarray(place * np.exp(-0.5j * np.angle((place**2).sum())))  # the long side across the page


def _evened(place: Complexes) -> Complexes:
    """Widen the crowded middle, fill the page, and part the buses that lie on each other."""
    count = len(place)
    x, y = place.real, place.imag
    if count > _CROWD:
        x, y = (0.55 * part + 0.45 * np.ptp(part) * part.argsort().argsort() / count for part in (x, y))
    place = x * np.clip(_ASPECT * np.ptp(y) / np.ptp(x), 1, 1.5) + 1j * y
    room = min(0.6 * np.sqrt(np.ptp(place.real) * np.ptp(y) / count), 0.7)
    for _ in range(int(np.clip(100_000 // count, 3, 20))):
        points = np.column_stack([place.real, place.imag])
        apart = place[:, None] - place[KDTree(points).query(points, min(count, 6))[1]]
        place = place + 0.4 * (np.maximum(room - np.abs(apart), 0) * apart / np.maximum(np.abs(apart), 1e-9)).sum(
            axis=1
        )
    return np.asarray(place)


def _pivots(graph: Sparse) -> tuple[Ints, Floats]:
    """Buses as far as possible from each other, and the [bus, pivot] distances."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(min(_PIVOTS, graph.shape[0])):
        pivots.append(int(nearest.argmax()))
        columns.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return np.array(pivots), np.column_stack(columns)


def _near_pairs(graph: Sparse) -> tuple[Ints, Ints, Floats]:
    """Pairs of buses up to four branches apart, or fewer where that would be too many, and how far apart."""
    step = graph + sparse.eye_array(graph.shape[0], format="csr")
    reached, times_reached, rings = step, step, 1
    while rings < 4 and (reached @ step.sum(axis=1)).sum() < 2 * _MOST_NEAR_PAIRS:
        reached = (reached @ step).sign()
        times_reached, rings = times_reached + reached, rings + 1
    pairs = times_reached.tocoo()
    other = pairs.row != pairs.col
    return pairs.row[other], pairs.col[other], rings + 1 - pairs.data[other]


def _start(distance: Floats) -> Complexes:
    squares = distance**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    place = centred @ (np.linalg.eigh(centred.T @ centred)[1][:, -2:] @ np.array([1j, 1]))
    place *= distance.mean() / max(np.abs(place).mean(), 1e-9) / 1.4
    # Buses with the same neighbours would start, and stay, on one spot.
    return np.asarray(place + 0.2 * np.exp(2.4j * np.arange(len(place))))


def _packed(drawings: list[Complexes]) -> list[Complexes]:
    """Side by side in rows."""
    sizes = [(float(np.ptp(drawing.real)) + _GAP, float(np.ptp(drawing.imag)) + _GAP) for drawing in drawings]
    page = max(np.sqrt(_ASPECT * sum(width * height for width, height in sizes)), sizes[0][0])
    moved, left, top, tallest = [], 0.0, 0.0, 0.0
    for drawing, (width, height) in zip(drawings, sizes, strict=True):
        if left + width / 2 > page:
            left, top, tallest = 0.0, top - tallest, 0.0
        moved.append(drawing + complex(left - drawing.real.min(), top - drawing.imag.max()))
        left, tallest = left + width, max(tallest, height)
    return moved
