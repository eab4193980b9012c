import copy

import pytest
from pypower.api import case9, case14

from pypower_pmu import runaudit, runplace, runse, runsim


@pytest.fixture(scope="session")
def _audited():
    ppc = runplace(case14(), goal="identify")
    ppc = runsim(ppc, seed=1, wrong_lines={"2-3": {"x": 1.2}}, spikes=2, gaps=0.01)
    return runaudit(runse(ppc))


@pytest.fixture
def audited(_audited):
    """IEEE 14 with every kind of result. The x of line 2-3, which is row 2, is truly 20 % higher."""
    return copy.deepcopy(_audited)


@pytest.fixture(scope="session")
def _three_phase():
    faults = {"wrong_lines": {"5-6": {"x": 1.2}}, "untransposed": 1.0, "instrument_class": 0}
    return runsim(case9(), pmus=range(1, 10), phases=3, frames=60, seed=2, **faults)


@pytest.fixture
def three_phase(_three_phase):
    """Nine buses with untransposed lines and exact instruments. The x of line 5-6, row 2, is truly 20 % higher."""
    return copy.deepcopy(_three_phase)
