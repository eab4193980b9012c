import numpy as np
import pytest

import pmu_quality as pq
from cases.scoring import score
from tests.studies import alarms, channel_row, line_row, scaled, study

EXACT = {"method": "nlm", "instrument_class": 0}


@pytest.mark.parametrize("seed", [0, 1])
def test_wrong_lines_and_spikes_are_told_apart_in_three_phases(seed):
    made = study(
        "case30",
        pmus=None,
        phases=3,
        frames=100,
        seed=seed,
        instrument_class=0,
        untransposed=0.2,
        wrong_lines=3,
        spikes=4,
    )
    figures = score(made, pq.audit(made.case, made.recording, lines_abc=made.lines_abc, noise=3e-4, **EXACT))
    assert [figures[name] for name in ("lines_missed", "lines_false", "samples_missed", "samples_false")] == [0] * 4
    assert figures["x_max"] < 0.5
    assert figures["x_self_max"] < 2.5


@pytest.mark.parametrize("entry", ["r_aa", "x_cc", "b_bb"])
def test_the_wrong_entry_is_named(entry):
    made = study("case9", phases=3, frames=60, instrument_class=0, wrong_lines={"5-6": {entry: 1.3}})
    findings = pq.audit(made.case, made.recording, lines_abc=made.lines_abc, **EXACT)
    assert alarms(findings) == {"5-6": "wrong"}
    assert entry in line_row(findings, 5, 6).note


def test_a_clean_untransposed_network_gives_no_finding():
    made = study("case30", pmus=None, phases=3, frames=60, instrument_class=0, untransposed=0.5, unbalance=0.15)
    findings = pq.audit(made.case, made.recording, lines_abc=made.lines_abc, **EXACT)
    assert alarms(findings) == {}
    assert not any("stay large" in notice for notice in findings.notices)


@pytest.mark.parametrize(("phases", "name"), [(1, "I:5-6:pos"), (3, "I:5-6:b")])
@pytest.mark.parametrize("factor", [1.02, -1])
def test_a_constant_disagreement_is_one_finding_and_no_bad_samples(phases, name, factor):
    made = study("case9", phases=phases, frames=60, instrument_class=0)
    findings = pq.audit(made.case, scaled(made.recording, {name: factor}), **EXACT)
    assert alarms(findings) == {name: "wrong"}
    assert channel_row(findings, name).ratio == pytest.approx(1 / abs(factor), abs=1e-3)
    assert findings.bad_data.empty


def test_ordinary_instruments_give_a_warning_and_no_verdict():
    made = study("case39", wrong_lines=2)
    findings = pq.audit(made.case, made.recording, method="nlm")
    assert any("--method joint" in notice and "stay large" in notice for notice in findings.notices)
    assert set(findings.lines.status) <= {"suspect", "unverifiable"}


def test_one_frame_is_enough_for_a_large_error():
    made = study(frames=1, instrument_class=0, wrong_lines={"2-3": {"x": 1.3}})
    findings = pq.audit(made.case, made.recording, noise=3e-4, **EXACT)
    assert alarms(findings) == {"2-3": "wrong"}
    assert np.isclose(line_row(findings, 2, 3).x, made.true_lines.x[2], rtol=0.005)


def test_single_phases_alone_are_refused_with_the_remedy():
    made = study("case9", channels=["V:4:a", "I:4-5:a"])
    with pytest.raises(pq.InputError, match="--method joint"):
        pq.audit(made.case, made.recording, method="nlm")
