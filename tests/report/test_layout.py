import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from scipy.stats import spearmanr

import pmu_quality as pq
from pmu_quality.report.diagram import NetworkGraph
from pmu_quality.report.layout import adjacency, positions


def drawn(graph):
    places = positions(adjacency(len(graph), *np.array(graph.edges, int).reshape(-1, 2).T))
    return np.column_stack([places.real, places.imag])


@given(st.integers(2, 60), st.integers(0, 90), st.integers(0, 1000))
def test_any_graph_is_drawn_with_its_buses_and_its_islands_apart(count, edges, seed):
    graph = nx.gnm_random_graph(count, edges, seed)
    points = drawn(graph)
    assert pdist(points).min() > 0.05
    for island in map(list, nx.connected_components(graph)):
        low, high = points[island].min(axis=0), points[island].max(axis=0)
        assert ((points >= low) & (points <= high)).all(axis=1).sum() == len(island)


@pytest.mark.parametrize("graph", [nx.empty_graph(1), nx.path_graph(3), nx.path_graph(3000), nx.star_graph(3000)])
def test_extreme_shapes_are_drawn(graph):
    points = drawn(graph)
    assert np.isfinite(points).all() and len(np.unique(points, axis=0)) == len(graph)


@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_distance_on_the_page_follows_distance_in_the_network(name):
    graph = nx.from_scipy_sparse_array(NetworkGraph.of(pq.read_case(name)).graph)
    hops = squareform(nx.floyd_warshall_numpy(graph))
    assert spearmanr(pdist(drawn(graph)), hops).statistic > 0.8
