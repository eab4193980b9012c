import numpy as np
import pytest
from pypower.api import case14


@pytest.fixture
def awkward_case():
    """Two islands with scattered bus numbers, taps, a phase shifter, a series capacitor, parallel and idle branches."""
    case = case14()
    bus, gen, branch = (np.array(case[key], float) for key in ("bus", "gen", "branch"))
    extra = branch[[0, 0, 2, 3]].copy()
    extra[0, :2] = 2, 1  # a second circuit, listed the other way
    extra[1, 10] = 0  # a third, out of service
    extra[2, :5] = 3, 5, 0, -0.4, 0
    extra[3, 8:10] = 1.02, -4
    branch = np.vstack([branch, extra])
    branch[7, 4] = 0.03  # charging behind a tap
    bus[3, 4:6] = 2, -7
    gen = np.vstack([gen, gen[1], gen[2]])
    gen[-2, 1], gen[-1, [0, 1, 2]] = 10, (12, 3, 1)  # a second unit on one bus, and one on a load bus
    gen[3, 7] = 0

    def moved(table, columns):
        table = table.copy()
        table[:, :columns] += 14
        return table

    bus, gen, branch = (np.vstack([t, moved(t, n)]) for t, n in ((bus, 1), (gen, 1), (branch, 2)))
    bus[14:, 2] *= 0.8
    numbers = np.append(0, np.random.default_rng(0).choice(5000, 28, replace=False) + 1)
    for table, columns in ((bus, 1), (gen, 1), (branch, 2)):
        table[:, :columns] = numbers[table[:, :columns].astype(int)]
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}
