import numpy as np
import pytest

import pmu_quality as pq
from cases.nlm_paper import TEST_B, TEST_C, UNTRANSPOSED, on_a_snapshot, singular_values
from cases.scoring import alarms, score
from pmu_quality.estimation.measurement import Metering
from pmu_quality.methods.nlm.published.loop import identify
from pmu_quality.methods.nlm.published.modes import ModalModel
from pmu_quality.network.model import Network
from pmu_quality.network.phase_table import with_phase_table
from pmu_quality.network.sequence import TO_MODES
from tests.studies import study


def inputs(made):
    network = Network.from_case(made.case)
    network = network if made.lines_abc is None else with_phase_table(network, made.lines_abc)
    metering = Metering.locate(network, made.recording.channels)
    return network, metering, made.recording.values.T, np.full(len(metering), 3e-4)


def test_the_multipliers_are_those_of_the_dense_formula():
    """λ = Hₚᵀ W r and Λ = Hₚᵀ W (I − K) Hₚ, with Hₚ by finite differences."""
    network, metering, readings, noise = inputs(study(frames=2, instrument_class=0, wrong_lines={"2-3": {"x": 1.02}}))
    model = ModalModel.of(network, metering, noise)
    [mode], (voltages, [residuals]) = model.modes, model.estimate(readings)
    found = model.multipliers(mode, model.terminal_variances(mode), voltages, residuals)
    matrix, scaled = metering.matrix(network).toarray() / 3e-4, readings / 3e-4
    states, outside = np.linalg.pinv(matrix) @ scaled, np.eye(len(matrix)) - matrix @ np.linalg.pinv(matrix)
    for line, quantity in np.ndindex(6, 3):
        row = network.lines[[line]]
        nudged = network.with_values(row, network.rxb[row] + 1e-8 * np.eye(3)[quantity])
        slope = outside @ (metering.matrix(nudged).toarray() / 3e-4 - matrix) @ states
        expected = abs(np.vdot(slope, scaled).real) / np.linalg.norm(slope)
        assert found[line, quantity] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_the_compensation_finds_the_voltages_of_an_untransposed_network():
    made = study("case9", phases=3, frames=1, noise=0, instrument_class=0, untransposed=1, unbalance=0.2)
    network, metering, readings, noise = inputs(made)
    voltages = ModalModel.of(network, metering, noise).estimate(readings)[0]
    assert voltages[..., 0] == pytest.approx(made.true_voltages[0] @ TO_MODES.T, abs=1e-6)


def test_a_bad_reading_is_corrected_and_blamed_on_no_line():
    network, metering, readings, noise = inputs(study(frames=1, noise=0, instrument_class=0))
    outcome = identify(network, metering, readings + 0.05j * (np.arange(len(noise)) == 0)[:, None], noise)
    assert (outcome.bad_data, outcome.suspects, outcome.ended) == (1, [], True)


@pytest.mark.parametrize("experiment", [TEST_B, TEST_C])
def test_the_papers_single_errors_are_named_in_one_snapshot(experiment):
    [row] = on_a_snapshot(experiment, seed=0)
    assert row["named"] and row["error"] < 5


def test_the_untransposed_test_reproduces_although_one_snapshot_fixes_only_five_entries():
    assert on_a_snapshot(UNTRANSPOSED, seed=0)[0]["error, sharp voltages"] < 2.5
    values = singular_values(frames=1)
    assert values[5] < 1e-3 * values[4]


@pytest.mark.parametrize("phases", [1, 3])
def test_an_audit_by_the_published_rule_corrects_a_line(phases):
    made = study("case9", phases=phases, frames=60, instrument_class=0, wrong_lines={"5-6": {"x": 1.2}})
    options = {"method": "nlm", "instrument_class": 0, "lines_abc": made.lines_abc}
    findings = pq.audit(made.case, made.recording, published_rule=True, **options)
    assert alarms(findings) == {"5-6": "wrong"} and score(made, findings)["x_max"] < 0.5
    assert any(notice.startswith("The published rule corrected x") for notice in findings.notices)
