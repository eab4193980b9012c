import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse

import pmu_quality as pq
from pmu_quality.estimation import elimination
from pmu_quality.estimation.elimination import EliminationTree
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering, pmu_channels
from pmu_quality.estimation.observability import observability
from pmu_quality.estimation.sparse_cholesky import SparseCholesky
from pmu_quality.network.model import Network

seeds = st.integers(0, 10_000)


def random_rows(random, rows, columns, per_row):
    matrix = np.zeros((rows, columns), complex)
    for row in matrix:
        chosen = random.choice(columns, min(random.integers(1, per_row + 1), columns), replace=False)
        row[chosen] = random.normal(size=(len(chosen), 2)) @ [1, 1j]
    return matrix


@given(seeds, st.booleans(), st.sampled_from([0, 100_000]))
def test_the_factor_solves_and_inverts_as_dense_algebra_does(seed, is_complex, front_cost):
    random = np.random.default_rng(seed)
    size = random.integers(1, 120)
    rows = random_rows(random, size, size, 3)
    rows = rows if is_complex else rows.real
    dense = rows.conj().T @ rows + 0.1 * np.eye(size)
    node_of = np.sort(random.integers(0, size, size))
    row, column = np.nonzero(dense)
    links = sparse.csr_array((np.ones(len(row)), (node_of[row], node_of[column])), shape=(size, size))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "_FRONT_COST", front_cost)  # at no cost, the tree has many small fronts
        factor = SparseCholesky(sparse.csr_array(dense), EliminationTree.plan(links, node_of))
    right = random.normal(size=(size, 3))
    assert np.allclose(factor.solve(right), np.linalg.solve(dense, right))
    assert np.allclose(factor.inverse_entries(row, column), np.linalg.inv(dense)[row, column])


@given(seeds)
def test_observability_is_that_of_the_dense_null_space(seed):
    random = np.random.default_rng(seed)
    columns = random.integers(1, 30)
    dense = random_rows(random, random.integers(1, 35), columns, 3)
    dense = np.vstack([dense, 2j * dense[:2], dense[:1] - dense[-1:]])  # rows that counting would take as new
    seen, null = observability(sparse.csr_array(dense)), linalg.null_space(dense)
    assert (seen.observable == (np.abs(null).max(axis=1, initial=0) < 1e-9)).all()
    assert np.linalg.matrix_rank(dense[:, seen.independent]) == seen.independent.sum() == columns - null.shape[1]


@pytest.mark.parametrize("step", [1, 2, 5])
def test_leverage_and_residuals_are_those_of_the_dense_hat_matrix(step):
    network, random = Network.from_case(pq.read_case("case118")), np.random.default_rng(step)
    matrix = Metering.locate(network, pmu_channels(network, np.arange(0, 118, step))).matrix(network)
    noise = random.uniform(1, 5, matrix.shape[0])
    basis = linalg.orth(matrix.toarray() / noise[:, None])
    solver, readings = StateSpace.of(matrix, 1).solver(noise), random.normal(size=(len(noise), 2)) + 0j
    assert np.allclose(solver.leverage, (np.abs(basis) ** 2).sum(axis=1), atol=1e-7)
    assert np.allclose(solver.residuals(readings, refine=True), readings - basis @ (basis.conj().T @ readings))
