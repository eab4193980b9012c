from dataclasses import replace

import pytest
from IPython.core.formatters import DisplayFormatter

import pmu_quality as pq
from tests.report.made_up import made_up_findings


def shown(result):
    html = DisplayFormatter().format(result)[0]["text/html"]
    assert "<script" not in html
    return html


def test_findings_show_their_answer_and_keep_notices_as_text(case):
    html = shown(replace(made_up_findings(case), notices=("<script>alert(1)</script>",)))
    assert "2 lines and 2 channels are wrong" in html and "&lt;script&gt;alert(1)" in html
    assert "href" not in html


def test_a_plan_shows_its_answer(case):
    assert "4 PMUs observe all 14 buses" in shown(pq.place(case))


@pytest.mark.parametrize("phases", [1, 3])
def test_states_show_their_first_voltages(case, phases):
    study = pq.simulate(case, frames=30, phases=phases, pmus=[2], instrument_class=0)
    states = pq.estimate(case, study.recording)
    html = shown(states)
    assert "Voltages of 5 of 14 buses in 30 frames" in html
    assert f">{abs(states.voltages[0, 2].ravel()[-1]):.4f}<" in html and "nan" not in html
