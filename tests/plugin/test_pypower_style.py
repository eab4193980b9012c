"""PYPOWER's options and bus table, and cases that come from other programs."""

import warnings
from dataclasses import fields

import numpy as np
import pytest
from pypower.api import case9, case14, ppoption, runpf
from pypower.idx_bus import VA, VM

import pmu_quality as pq
from pmu_quality.network.model import Network
from pypower_pmu import correctcase, loadcase, runaudit, runplace, runse, runsim, savecase
from tests.formats.psse_files import raw
from tests.formats.test_pandapower import FILE as PANDAPOWER

QUIET = ppoption(VERBOSE=0, OUT_ALL=0)
STEADY = {"frames": 5, "noise": 1e-7, "instrument_class": 0, "load_variation": 0, "frequency_offset": 2}


def test_ppopt_decides_what_is_printed(audited, capsys):
    runse(runsim(runplace(case9(), QUIET), QUIET, frames=5), QUIET)
    correctcase(audited)
    assert capsys.readouterr().out == ""
    loud = ppoption()
    runse(runsim(runplace(case9(), loud), loud, frames=5), loud)
    correctcase(runaudit(audited, audited["pmu"]["recording"], loud), loud)
    printed = capsys.readouterr().out
    for text in ("3 PMUs", "Simulated 5 frames", "Estimated 9 of 9 buses", "Wrong ", "Corrected branch 2-3."):
        assert text in printed


def test_ppopt_may_hold_keywords_and_a_named_one_comes_first():
    options = ppoption(QUIET, FRAMES=7, method="nlm")
    assert runsim(case9(), options)["pmu"]["recording"].frames == 7
    assert runsim(case9(), ppopt=options, frames=4)["pmu"]["recording"].frames == 4
    with pytest.warns(UserWarning, match="PF_DC in ppopt is not followed"):
        runsim(case9(), ppoption(options, PF_DC=True))
    with pytest.raises(pq.InputError, match="a dict is no recording"):
        runaudit(case9(), {"V:1:pos": [1.0]})


@pytest.mark.parametrize(("phases", "frame"), [(1, -1), (3, 2), (1, "time")])
def test_a_frames_voltages_go_into_the_bus_table(phases, frame):
    solved, flat = runpf(case14(), QUIET)[0], case14()
    flat["bus"][:, [VM, VA]] = 1, 0
    ppc = runsim(flat, phases=phases, unbalance=0, **STEADY)
    frame = f"{ppc['pmu']['recording'].times[3]}Z" if frame == "time" else frame
    estimated = runse(ppc, frame=frame, noise=1e-4)
    np.testing.assert_allclose(estimated["bus"][:, [VM, VA]], solved["bus"][:, [VM, VA]], atol=1e-3)
    assert (runse(ppc, noise=1e-4)["bus"] == flat["bus"]).all() and (ppc["bus"] == flat["bus"]).all()


def test_unobserved_buses_keep_their_values_and_the_others_stay_in_step_with_them():
    solved = runpf(case14(), QUIET)[0]
    ppc = runsim(solved, pmus=[9], **STEADY)
    with pytest.warns(UserWarning, match="does not determine bus 1, 2, 3,"):
        np.testing.assert_allclose(runse(ppc, frame=4, noise=1e-4)["bus"], solved["bus"], atol=1e-3)
    for frame, cause in ((5, "from 0 to 4"), ("1999-01-01", "no frame near"), ("soon", "is no frame")):
        with pytest.raises(pq.InputError, match=cause):
            runse(ppc, frame=frame, noise=1e-4)


def test_a_bus_numbered_zero_gets_a_warning_in_matpowers_formats(tmp_path):
    with pytest.warns(UserWarning, match="MATPOWER needs positive bus numbers"):
        savecase(tmp_path / "four.m", "case4gs")
    with warnings.catch_warnings(action="error"):
        savecase(tmp_path / "four.py", "case4gs")


@pytest.mark.filterwarnings("ignore:.*has a bus 0")
@pytest.mark.parametrize("suffix", [".m", ".mat", ".py"])
def test_a_case_from_another_program_is_saved_whole(tmp_path, suffix):
    (tmp_path / "grid.raw").write_text(raw())
    for source in (tmp_path / "grid.raw", PANDAPOWER):
        one = Network.from_case(loadcase(source))
        other = Network.from_case(loadcase(savecase(tmp_path / f"saved{suffix}", source)))
        for field in fields(Network):
            np.testing.assert_equal(getattr(other, field.name), getattr(one, field.name), field.name)


def test_an_audit_sees_the_cases_line_reactors_and_names(tmp_path):
    (tmp_path / "grid.raw").write_text(raw())
    case = pq.read_case(tmp_path / "grid.raw")
    study = pq.simulate(case, pmus=[101, 102, 103, 204, 206], wrong_lines={"102-103": {"x": 1.2}})
    ppc = runaudit(runse(case, study.recording))
    findings = ppc["pmu"]["findings"]
    wrong = findings.lines.query("status in ('wrong', 'suspect')")
    assert wrong[["from_name", "to_name"]].to_numpy().tolist() == [["O,K / EAST", "SOUTH"]]
    assert not findings.channels.status.isin(["wrong", "suspect"]).any() and "states" in ppc["pmu"]
    ppc["branch_shunt"][0, 1] *= 2
    assert "findings" not in runse(ppc)["pmu"]
