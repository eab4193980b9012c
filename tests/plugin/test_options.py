"""The library's options reach it through the plugin, and the tables that they fill are saved with the case."""

from pypower.api import case14

from pypower_pmu import loadcase, runaudit, runplace, runse, runsim, savecase
from tests.plugin.same import assert_same


def test_a_day_on_a_planned_scope_comes_back_exactly(tmp_path):
    ppc = case14() | {"bus_name": [f"PLACE {letter}" for letter in "ABCDEFGHIJKLMN"]}
    scope = {"buses": "1-7", "sites": "auto", "site_cost": 2, "measure": ["2-3"], "scada": ["I:13-14:pos"]}
    ppc = runplace(ppc, goal="distinguish", instrument_class="0.5S", accuracy=5, **scope)
    plan = ppc["pmu"]["plan"]
    assert "site" in plan.pmus and plan.lines.x_std_percent.notna().any()

    ppc = runsim(ppc, day=True, frames=240, seed=1, wrong_lines={"2-3": {"x": 1.2}})
    assert set(map(str, ppc["pmu"]["recording"].channels)) == set(map(str, plan.channels))
    ppc = runaudit(runse(ppc, zero_injection=True), zero_injection=True)
    findings = ppc["pmu"]["findings"]
    assert findings.lines.query("status == 'wrong'").from_name.tolist() == ["PLACE B"]
    assert len(findings.events) and len(findings.clocks)
    assert_same(loadcase(savecase(tmp_path / "day.mat", ppc))["pmu"], ppc["pmu"])
