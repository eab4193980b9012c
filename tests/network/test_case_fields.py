"""Whatever changes the physics is modelled, or named in a notice."""

import numpy as np
import pytest
from pypower import api
from pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

import pmu_quality as pq
from pmu_quality.network.admittance import terminal_admittance
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import Schedule, solve_balanced


def voltages_of(case):
    network = Network.from_case(case)
    return solve_balanced(network, Schedule.from_case(case, network)).voltages


def with_tie(reactance):
    """Nine buses, and a tenth that takes over the load and one line of bus 9."""
    case = api.case9()
    case["bus"] = np.vstack([case["bus"], case["bus"][8]])
    case["bus"][9, 0], case["bus"][8, 2:4], case["branch"][8, 0] = 10, 0, 10
    case["branch"] = np.vstack([case["branch"], [9, 10, 0, reactance, 0, 0, 0, 0, 0, 0, 1, -360, 360]])
    return case


@pytest.mark.parametrize("name", ["case9", "case14", "case118"])
def test_lines_may_be_written_with_a_ratio_of_one(name):
    case = getattr(api, name)()
    lines = Network.from_case(case).lines
    case["branch"][lines, TAP] = 1
    found = Network.from_case(case)
    between_levels = found.base_kv[found.from_bus[lines]] != found.base_kv[found.to_bus[lines]]
    assert found.lines.tolist() == lines[~between_levels].tolist() and between_levels.sum() < 4


@pytest.mark.parametrize("name", ["case39", "case57", "case300"])
def test_true_transformers_with_a_ratio_of_one_stay_transformers(name):
    case = getattr(api, name)()
    nominal = case["branch"][:, TAP] == 1
    assert nominal.any() and Network.from_case(case).is_transformer[nominal].all()


def test_the_case_may_say_what_a_branch_is():
    case = api.case9() | {"branch_kind": ["Transformer", "tie", *[""] * 7]}
    assert Network.from_case(case).lines.tolist() == list(range(2, 9))
    with pytest.raises(pq.InputError, match="entry 1 is 'cable'"):
        Network.from_case(case | {"branch_kind": ["cable"] * 9})


def test_a_dc_terminal_is_no_zero_injection_bus():
    case = api.case9() | {"dcline": np.array([[4, 6, 1, 10, 9, -2, 1], [4, 8, 0, 10, 9, 0, 0]])}
    network = Network.from_case(case)
    assert network.bus_numbers[network.injects_nothing].tolist() == [8]
    np.testing.assert_allclose(network.load[[3, 5]], [0.1 + 0.02j, -0.09 - 0.01j])
    assert len(pq.place(case, zero_injection=True).buses) > len(pq.place(api.case9(), zero_injection=True).buses)


def test_a_device_that_is_not_modelled_is_named_and_injects():
    network = Network.from_case(api.case9() | {"storage": np.array([[6, 0, 0]]), "bus_name": ["A", "B"]})
    assert network.bus_numbers[network.injects_nothing].tolist() == [4, 8]
    assert "bus_name is ignored" in network.notices[0] and "storage" in network.notices[1]


def test_iron_losses_and_unequal_directions_are_modelled():
    case = api.case9()
    case |= {"branch_g": np.eye(9)[1] * 0.02, "branch_x_asym": np.eye(9)[1] * 0.03}
    r, x, b = case["branch"][1, [BR_R, BR_X, BR_B]]
    forward, back, shunt = 1 / complex(r, x), 1 / complex(r, x + 0.03), complex(0.02, b) / 2
    ports = terminal_admittance(Network.from_case(case), 1).toarray()[2:4, 3:5]
    np.testing.assert_allclose(ports, [[forward + shunt, -forward], [-back, back + shunt]])


def test_a_tie_without_impedance_joins_its_buses():
    voltages = voltages_of(with_tie(0))
    np.testing.assert_allclose(voltages, voltages_of(api.case9())[[*range(9), 8]], atol=2e-5)
    assert len(pq.place(with_tie(0)).buses) == len(pq.place(with_tie(1e-3)).buses)
    assert "(9-10). Each is taken as a closed bus tie" in Network.from_case(with_tie(0)).notices[0]


def test_an_audit_across_a_tie_finds_only_the_wrong_line():
    study = pq.simulate(with_tie(1e-7), pmus=range(1, 11), frames=120, wrong_lines={"5-6": {"x": 1.2}})
    findings = pq.audit(with_tie(0), study.recording)
    assert findings.lines.query("status in ('wrong', 'suspect')")[["from", "to"]].to_numpy().tolist() == [[5, 6]]
    assert not findings.channels.status.isin(["wrong", "suspect"]).any() and findings.branches.empty


@pytest.mark.parametrize("shift", [30, 150, 180, -90])
def test_a_flat_start_behind_a_shift_converges(shift):
    case = api.case9()
    case["branch"][0, [TAP, SHIFT]] = 1, shift
    turned = voltages_of(api.case9()) * np.exp(-1j * np.deg2rad(shift) * (np.arange(9) > 0))
    np.testing.assert_allclose(voltages_of(case), turned, atol=1e-7)
