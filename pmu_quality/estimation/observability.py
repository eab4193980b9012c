"""Which states a measurement matrix determines, by its rank."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pmu_quality.arrays import Bools, Sparse

_RANK_TOLERANCE = 1e-9
_NULL_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Observability:
    observable: Bools  # the measurements fix this state
    independent: Bools  # a largest independent set of columns; it holds every observable one


def observability(matrix: Sparse) -> Observability:
    """Peel off the states that one row fixes at a time, then take the null space of each connected component."""
    matrix = sparse.csr_array(matrix)
    pattern = (abs(matrix) > 0).astype(np.int32)
    unknown = np.ones(matrix.shape[1], bool)
    while (decisive := np.flatnonzero(pattern @ unknown.astype(np.int32) == 1)).size:
        unknown[pattern[decisive].indices] = False
    observable, independent = ~unknown, ~unknown
    columns = np.flatnonzero(unknown)
    rows = np.flatnonzero(pattern @ unknown.astype(np.int32))
    if rows.size == 0:
        return Observability(observable, independent)

    rest, links = matrix[rows][:, columns], pattern[rows][:, columns]
    _, component_of_column = connected_components(links.T @ links, directed=False)
    component_of_row = component_of_column[links.indices[links.indptr[:-1]]]
    by_row, by_column = np.argsort(component_of_row, kind="stable"), np.argsort(component_of_column, kind="stable")
    rest, components = rest[by_row][:, by_column], np.unique(component_of_row)
    row_spans, column_spans = (
        map(slice, np.searchsorted(ordered, components), np.searchsorted(ordered, components, "right"))
        for ordered in (component_of_row[by_row], component_of_column[by_column])
    )
    for own_rows, own_columns in zip(row_spans, column_spans, strict=True):
        members, block = by_column[own_columns], rest[own_rows, own_columns].toarray()
        block = block / np.abs(block).max(axis=1, keepdims=True)
        triangle, order = linalg.qr(block / np.abs(block).max(axis=0), mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > _RANK_TOLERANCE * abs(triangle[0, 0])).sum())
        follows_free = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
        basis = columns[members[order[:rank]]]
        independent[basis] = True
        observable[basis] = np.abs(follows_free).max(axis=1, initial=0) < _NULL_TOLERANCE
    return Observability(observable, independent)
