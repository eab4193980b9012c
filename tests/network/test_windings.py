"""Delta and ungrounded windings, against OpenDSS."""

import numpy as np
import opendssdirect as dss
import pytest

import pmu_quality as pq
from pmu_quality.network.admittance import terminal_admittance
from pmu_quality.network.model import Network

# The connection as OpenDSS takes it, and the shift that it gives. A wye whose neutral is node 4 is not grounded.
UNITS = {
    "YNyn0": ("buses=[b2 b3] conns=[wye wye]", 0),
    "Dyn1": ("buses=[b2 b3] conns=[delta wye]", 30),
    "YNd1": ("buses=[b2 b3] conns=[wye delta]", 30),
    "Dd0": ("buses=[b2 b3] conns=[delta delta]", 0),
    "Yyn0": ("buses=[b2.1.2.3.4 b3] conns=[wye wye]", 0),
}
ELEMENTS = {"line.a": (1, 2), "transformer.t": (2, 3), "line.b": (3, 4)}
KV = {1: 2 * np.sqrt(3), 2: 2 * np.sqrt(3), 3: np.sqrt(3), 4: np.sqrt(3)}  # on 1 MVA a phase


def case_with(shift, **fields):
    bus = [[number, 3 if number == 1 else 1, 0, 0, 0, 0, 1, 1, 0, kv] for number, kv in KV.items()]
    lines = [[1, 2, 0.01, 0.05, 0, 0, 0, 0, 0, 0, 1], [3, 4, 0.02, 0.06, 0, 0, 0, 0, 0, 0, 1]]
    branch = [lines[0], [2, 3, 0.002, 0.08, 0, 0, 0, 0, 1, shift, 1], lines[1]]
    return {"baseMVA": 3, "bus": bus, "gen": [[1, 0, 0, 9, -9, 1, 3, 1]], "branch": branch} | fields


def opendss_frame(group, loads):
    """The voltages of the buses and then the currents into both ends of each branch, in p.u."""
    commands = [
        "clear",
        f"new circuit.c bus1=b1 basekv={KV[1]} Z1=[0.01, 0.2] Z0=[0.02, 0.3]",
        "new line.a bus1=b1 bus2=b2 r1=0.04 x1=0.2 r0=0.12 x0=0.6 c1=0 c0=0 length=1",
        "new line.b bus1=b3 bus2=b4 r1=0.02 x1=0.06 r0=0.06 x0=0.18 c1=0 c0=0 length=1",
        f"new transformer.t {UNITS[group][0]} kvs=[{KV[2]} {KV[3]}] kvas=[3000 3000] xhl=8 %loadloss=0.2 ppm=0.001",
    ]
    for (bus, phase), load in np.ndenumerate(loads):
        ohms = (KV[bus + 2] ** 2 / 3) / load.conjugate()
        commands.append(f"new reactor.d{bus}{phase} bus1=b{bus + 2}.{phase + 1} phases=1 Z=[{ohms.real} {ohms.imag}]")
    for line in [*commands, "solve"]:
        dss.Text.Command(line)
    volts = dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    readings = [volts[f"b{bus}.{phase}"] * np.sqrt(3) / KV[bus] / 1000 for bus in KV for phase in (1, 2, 3)]
    for element, ends in ELEMENTS.items():
        dss.Circuit.SetActiveElement(element)
        amperes = np.array(dss.CktElement.Currents()).view(complex).reshape(2, -1)[:, :3]
        readings += [
            value * KV[bus] / np.sqrt(3) / 1000 for bus, end in zip(ends, amperes, strict=True) for value in end
        ]
    return np.array(readings)


def recording_of(group, frames=40, varying=0.03, ct_error=1.0):
    rng = np.random.default_rng(3)
    shares = 1 + 0.05 * rng.standard_normal((3, 3)) + varying * rng.standard_normal((frames, 3, 3))
    loads = (0.25 + 0.08j) * shares * rng.uniform(0.6, 1.3, (frames, 3, 1))
    values = np.array([opendss_frame(group, frame) for frame in loads])
    instruments = [f"V:{bus}" for bus in KV] + [
        f"I:{a}-{b}" for ends in ELEMENTS.values() for a, b in (ends, ends[::-1])
    ]
    names = [f"{instrument}:{phase}" for instrument in instruments for phase in "abc"]
    values *= 1 + rng.uniform(-0.002, 0.002, (len(names), 2)) @ [1, 1j]
    values *= 1 + 1e-4 * rng.standard_normal((*values.shape, 2)) @ [1, 1j]
    values[:, names.index("I:2-3:a")] *= ct_error
    return pq.Recording(np.datetime64("2026-03-25") + np.arange(frames) * np.timedelta64(1, "s"), names, values)


def blamed(findings):
    assert findings.branches.empty and not findings.lines.status.isin(["wrong", "suspect"]).any()
    return findings.channels.query("status in ('wrong', 'suspect')").channel.tolist()


@pytest.mark.parametrize("group", UNITS)
def test_a_stated_connection_gives_the_currents_of_opendss(group):
    readings = opendss_frame(group, (0.25 + 0.08j) * np.random.default_rng(0).uniform(0.5, 1.5, (3, 3)))
    network = Network.from_case(case_with(UNITS[group][1], vector_group=["", group, ""]))
    np.testing.assert_allclose(terminal_admittance(network, 3) @ readings[:12], readings[12:], atol=1e-6)


@pytest.mark.parametrize("varying", [0.03, 0])
@pytest.mark.parametrize("group", UNITS)
def test_a_connection_that_the_case_does_not_state_blames_no_ct(group, varying):
    findings = pq.audit(case_with(UNITS[group][1]), recording_of(group, varying=varying))
    assert blamed(findings) == []
    taken = {"YNd1": "2-3 (YNd)", "Dd0": "2-3 (Yy)", "Yyn0": "2-3 (Yy)"}.get(group)
    told = [notice for notice in findings.notices if "vector_group" in notice]
    assert (len(told) == 1 and taken in told[0]) if taken else told == []


@pytest.mark.parametrize("shift", [0, -30])
def test_a_shift_that_the_case_lacks_or_reverses_is_taken_from_the_data(shift):
    findings = pq.audit(case_with(shift), recording_of("Dyn1"))
    assert blamed(findings) == [] and any("2-3 (30°)" in notice for notice in findings.notices)


@pytest.mark.parametrize("group", ["YNyn0", "Dyn1", "YNd1"])
def test_a_wrong_ct_is_not_explained_away(group):
    assert blamed(pq.audit(case_with(UNITS[group][1]), recording_of(group, ct_error=1.1))) == ["I:2-3:a"]
