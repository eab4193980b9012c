"""A case is not blocked by what the job does not need."""

import numpy as np
import pytest

import pmu_quality as pq
from pmu_quality.network.model import Network

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1000001 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 1000002 1 50 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1000001 50 0 99 -99 1 100 1 99 0];
mpc.branch = [1000001 1000002 0.01 0.08 0.1 0 0 0 0 0 1 -360 360];
"""


def read(tmp_path, more):
    (tmp_path / "two.m").write_text(CASE + more)
    return pq.read_case(tmp_path / "two.m")


@pytest.mark.parametrize(
    ("statement", "field"),
    [
        ("mpc.tags = [\n1 'G1';\n];", "tags"),
        ("mpc.gencost = [2 0 0 3 1 2 3; 2 0 0 2 1 2];", "gencost"),
        ("mpc.made.on = datestr(now);", "made.on"),
        ("when = clock(); mpc.stamp = when;", "stamp"),
        ("mpc.units(2).name = 'b';", "units"),
    ],
)
def test_a_table_that_cannot_be_read_is_named_and_left_out(tmp_path, statement, field):
    network = Network.from_case(read(tmp_path, statement))
    assert network.rxb.tolist() == [[0.01, 0.08, 0.1]]
    assert len(network.notices) == 1 and f"{field} (line " in network.notices[0]


@pytest.mark.parametrize(
    "statements",
    [
        "scale = lookup(3);\nmpc.branch(:, 4) = mpc.branch(:, 4) * scale;",
        "mpc.dcline = [1 'a'];",
        "mpc = scale_load(2, mpc);\nmpc.version = '2';",
        "mpc.on = lookup(3);\nif mpc.on\nmpc.branch(1, 11) = 0;\nend",
    ],
)
def test_a_failure_that_reaches_the_network_is_an_error_at_its_own_line(tmp_path, statements):
    with pytest.raises(pq.InputError, match="line 7 "):
        read(tmp_path, statements)


def test_idle_equipment_may_hold_anything(tmp_path):
    idle = "mpc.branch(2, 1:4) = [1000002 1000002 NaN Inf]; mpc.gen(2, 1) = 7;"
    case = read(tmp_path, idle)
    assert list(pq.place(case).buses) in ([1000001], [1000002])
    assert np.isfinite(pq.simulate(case, frames=3).recording.values).all()


def test_a_long_bus_number_is_named_in_full(tmp_path):
    with pytest.raises(pq.InputError, match="names bus 1000077,"):
        read(tmp_path, "mpc.branch(1, 2) = 1000077;")
