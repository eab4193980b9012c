"""The order in which a sparse Hermitian matrix is eliminated, as a tree of small dense fronts."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pmu_quality.arrays import Array, Ints, Sparse

# Rough costs in nanoseconds. They only decide how far small fronts are merged.
_FRONT_COST, _ENTRY_COST, _FLOP_COST = 100_000, 12, 0.06


@dataclass(frozen=True, eq=False)
class Front:
    """Variables `start` to `stop` of the elimination order, and the later ones that they touch."""

    start: int
    stop: int
    boundary: Ints
    parent: int  # -1 at a root
    in_parent: Ints  # where the boundary stands among the parent's variables

    @property
    def variables(self) -> Ints:
        return np.concatenate([np.arange(self.start, self.stop), self.boundary])

    @cached_property
    def _runs(self) -> list[tuple[slice, slice]]:
        """Matching (own, parent) column ranges; copying by range is several times faster than by index."""
        edges = [0, *(np.flatnonzero(np.diff(self.in_parent) != 1) + 1).tolist(), len(self.in_parent)]
        if 12 * len(edges) > len(self.in_parent):
            return []
        first = self.in_parent[edges[:-1]].tolist()
        return [(slice(a, b), slice(at, at + b - a)) for a, b, at in zip(edges, edges[1:], first, strict=False)]

    def add_to_parent(self, parent: Array, block: Array) -> None:
        for own_rows, rows in self._runs:
            for own_columns, columns in self._runs:
                parent[rows, columns] += block[own_rows, own_columns]
        if not self._runs:
            parent[np.ix_(self.in_parent, self.in_parent)] += block

    def take_from_parent(self, parent: Array) -> Array:
        return parent.take(self.in_parent, axis=0).take(self.in_parent, axis=1)


@dataclass(frozen=True, eq=False)
class EliminationTree:
    order: Ints  # the variables, as they are eliminated
    fronts: tuple[Front, ...]  # children before parents

    @classmethod
    def plan(cls, links: Sparse, node_of: Ints) -> Self:
        """Variables of one node stay together; `links` says which nodes' variables may be coupled."""
        used, node_of = np.unique(node_of, return_inverse=True)
        links = sparse.csr_array(abs(links) + abs(links).T)[used][:, used]
        by_degree = _minimum_degree_order(links)
        node_of = np.argsort(by_degree)[node_of]
        sizes = np.bincount(node_of)
        members, reach, children, roots = _merged_fronts(sparse.csr_array(links[by_degree][:, by_degree]), sizes)

        tops, parent_of, waiting = [], dict.fromkeys(roots, -1), list(roots)
        while waiting:
            tops.append(top := waiting.pop())
            waiting += children[top]
            parent_of |= dict.fromkeys(children[top], top)
        tops.reverse()
        nodes = np.array([node for top in tops for node in members[top]], np.int64)
        first = np.empty(len(nodes), np.int64)
        first[nodes] = np.cumsum(sizes[nodes]) - sizes[nodes]

        def variables(group: list[int] | set[int]) -> Ints:
            spans = [np.arange(first[node], first[node] + sizes[node]) for node in group]
            return np.sort(np.concatenate(spans)) if spans else np.zeros(0, np.int64)

        own, boundary = ({top: variables(table[top]) for top in tops} for table in (members, reach))
        index = {top: number for number, top in enumerate(tops)} | {-1: -1}
        fronts = []
        for top in tops:
            parent = parent_of[top]
            above = np.concatenate([own[parent], boundary[parent]]) if parent >= 0 else boundary[top]
            span = int(own[top][0]), int(own[top][-1]) + 1
            fronts.append(Front(*span, boundary[top], index[parent], np.searchsorted(above, boundary[top])))
        return cls(np.argsort(first[node_of], kind="stable"), tuple(fronts))


def _minimum_degree_order(links: Sparse) -> Ints:
    """SciPy offers its ordering only through SuperLU, so factor a harmless matrix of the same pattern."""
    pattern = (links != 0).astype(float)
    harmless = sparse.csc_array(sparse.diags_array(pattern.sum(axis=1) + 1) - pattern)
    factor = splu(harmless, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factor.perm_c)


def _merged_fronts(links: Sparse, sizes: Ints) -> tuple[list[list[int]], list[set[int]], list[list[int]], list[int]]:
    """Eliminate the nodes in order, and merge a front into its parent where that is cheaper."""

    def cost(own: int, rest: int) -> float:
        return _FRONT_COST + (own + rest) ** 2 * (_ENTRY_COST + _FLOP_COST * own)

    size, count = sizes.tolist(), len(sizes)
    members, own, rest = [[node] for node in range(count)], list(size), [0] * count
    children: list[list[int]] = [[] for _ in range(count)]
    reach: list[set[int]] = []
    roots: list[int] = []
    for node in range(count):
        neighbours = links.indices[links.indptr[node] : links.indptr[node + 1]].tolist()
        later = {other for other in neighbours if other > node}.union(*(reach[child] for child in children[node]))
        reach.append(later - {node})
        rest[node] = sum(size[other] for other in reach[node])
        kept = []
        for child in children[node]:
            if cost(own[child] + own[node], rest[node]) <= cost(own[child], rest[child]) + cost(own[node], rest[node]):
                members[node] = members[child] + members[node]
                own[node] += own[child]
                kept += children[child]
            else:
                kept.append(child)
        children[node] = kept
        (children[min(reach[node])] if reach[node] else roots).append(node)
    return members, reach, children, roots
