import numpy as np
import pytest

import pmu_quality as pq


@pytest.mark.parametrize(("method", "instrument_class"), [("joint", 0.6), ("nlm", 0)])
@pytest.mark.parametrize(("shortening", "noise"), [(1e-4, 0), (1e-5, 1e-5), (1e-5, 0)])
def test_bus_ties_and_very_quiet_data_give_the_true_verdicts(method, instrument_class, shortening, noise):
    case = pq.read_case("case30")
    case["branch"][[2, 6], 2:4] *= shortening
    study = pq.simulate(case, frames=600, wrong_lines=1, noise=noise, seed=1, instrument_class=instrument_class)

    found = pq.audit(study.case, study.recording, method=method)

    wrong = (study.true_lines.status == "wrong").to_numpy()
    assert list(found.lines.status.isin(["wrong", "suspect"])) == list(wrong)
    assert list(found.lines.status[wrong]) == ["wrong"]
    np.testing.assert_allclose(found.lines.x[wrong], study.true_lines.x[wrong], rtol=0.01)
    assert not found.channels.status.isin(["wrong", "suspect"]).any()
