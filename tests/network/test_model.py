import copy
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import case9

from pmu_quality import InputError
from pmu_quality.network.case import checked_case, with_branch_values
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import phase_table, with_phase_table
from pmu_quality.network.sequence import TO_MODES, TO_PHASES, positive_sequence, symmetric_matrix, transposed_matrix


@given(st.lists(st.permutations([7, 300, 12, 10**9]), min_size=1, max_size=12))
def test_circuits_count_rows_in_either_direction_and_find_them_again(orders):
    case = checked_case(case9())
    case["bus"], case["gen"] = case["bus"][:4], case["gen"][:0]
    case["bus"][:, 0] = 300, 10**9, 7, 12
    case["branch"] = np.tile(case["branch"][0], (len(orders), 1))
    case["branch"][:, :2] = ends = np.array(orders)[:, :2]
    case["branch"][::2, 10] = 0
    seen, expected = Counter(), []
    for pair in map(frozenset, ends):
        seen[pair] += 1
        expected.append(seen[pair])
    network = Network.from_case(case)
    assert network.circuit.tolist() == expected
    assert network.find_branches(ends[:, 1], ends[:, 0], np.array(expected)).tolist() == list(range(len(ends)))
    assert (network.find_branches(*ends.T, np.array([seen[frozenset(pair)] + 1 for pair in ends])) == -1).all()


def test_lines_leave_out_transformers_idle_rows_and_isolated_buses():
    case = checked_case(case9())
    case["branch"][0, 8], case["branch"][1, 9], case["branch"][2, 10], case["bus"][2, 1] = 1, 5, 0, 4
    assert Network.from_case(case).lines.tolist() == [4, 5, 6, 7, 8]


def test_an_unknown_bus_is_named():
    with pytest.raises(InputError, match="pmus: the case has no bus 77"):
        Network.from_case(case9()).require_buses([1, 77], "pmus")


def test_all_the_problems_of_a_case_come_at_once():
    case = checked_case(case9())
    case["bus"][1, 0], case["branch"][4, 3], case["branch"][5, 1] = 1, np.nan, 7
    with pytest.raises(InputError) as error:
        checked_case(case)
    for text in ("bus 1 has several rows", "branch row 5 holds NaN", "row 6 joins a bus to itself", "names bus 2"):
        assert text in str(error.value)


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"baseMVA": 0}, "baseMVA must be"),
        ({"bus": [[1, 2], [3]]}, "not a table"),
        ({"branch": [[1, 2]]}, "11 columns"),
    ],
)
def test_malformed_tables_are_refused(change, text):
    with pytest.raises(InputError, match=text):
        checked_case(case9() | change)


def test_new_branch_values_leave_the_rest_and_the_original_alone():
    case = case9()
    before = copy.deepcopy(case)
    changed = with_branch_values(case, np.array([3]), np.array([[0.1, 0.2, 0.3]]))
    assert np.argwhere(changed["branch"] != before["branch"]).tolist() == [[3, 2], [3, 3], [3, 4]]
    assert np.array_equal(case["branch"], before["branch"])


@given(st.lists(st.floats(-9, 9), min_size=6, max_size=6))
def test_sequence_values_are_the_diagonal_in_modes(pairs):
    matrix = symmetric_matrix(np.array(pairs))
    assert positive_sequence(matrix) == pytest.approx((TO_MODES @ matrix @ TO_PHASES)[1, 1], abs=1e-12)
    modal = TO_MODES @ transposed_matrix(pairs[0], pairs[1]) @ TO_PHASES
    assert np.allclose(modal, np.diag([pairs[1], pairs[0], pairs[0]]))


def test_a_phase_table_sets_matrices_and_their_positive_sequence():
    network, rows = Network.from_case(case9()), np.array([1, 4])
    table = phase_table(network, rows, network.phase_impedance[rows], network.phase_charging[rows])
    assert table.x_aa[0] == pytest.approx(0.092 * 5 / 3)
    table.loc[0, "x_bb"] += 0.03
    changed = with_phase_table(network, table.rename(columns={"from": "to", "to": "from"}))
    assert np.flatnonzero(changed.has_phase_data).tolist() == [1, 4]
    assert changed.rxb[1] == pytest.approx([0.017, 0.102, 0.158])
    with pytest.raises(InputError, match="4-5#2 is not in the case"):
        with_phase_table(network, table.assign(circuit=[2, 1]))
