import numpy as np
import pytest
from opendssdirect import dss
from pypower import api
from pypower.idx_brch import PF, PT, QF, QT
from pypower.idx_bus import VA, VM

from pmu_quality import InfeasibleError
from pmu_quality.network.admittance import bus_admittance, terminal_admittance, terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.network.power_flow import FrameSolver, Schedule, Sensitivity, generator_admittance, solve_balanced
from pmu_quality.network.sequence import TO_MODES
from pmu_quality.simulation.line_faults import with_untransposed


def solved(case):
    network = Network.from_case(case)
    return network, solve_balanced(network, Schedule.from_case(case, network))


def pypower_flow(case):
    case = case | {key: np.array(case[key], float) for key in ("bus", "gen", "branch")}
    results, success = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert success
    return results["bus"][:, VM] * np.exp(1j * np.deg2rad(results["bus"][:, VA])), results["branch"]


@pytest.fixture(params=["case9", "case57", "case118", "case300", "awkward"])
def case(request, awkward_case):
    return awkward_case if request.param == "awkward" else getattr(api, request.param)()


def test_balanced_voltages_and_branch_flows_are_pypowers(case):
    network, point = solved(case)
    voltages, branch = pypower_flow(case)
    currents = (terminal_admittance(network, 1) @ point.voltages).reshape(-1, 2)
    flows = point.voltages[terminal_buses(network)] * currents.conj()
    assert np.abs(point.voltages - voltages).max() < 1e-6
    assert np.abs(flows - (branch[:, [PF, PT]] + 1j * branch[:, [QF, QT]]) / case["baseMVA"]).max() < 1e-6


@pytest.mark.parametrize("phases", [1, 3])
def test_frames_at_another_balanced_load_are_pypowers(case, phases):
    network, point = solved(case)
    lighter = case | {"bus": np.array(case["bus"], float)}
    lighter["bus"][:, 2:4] *= 0.99
    expected, _ = pypower_flow(lighter)
    start = np.where(point.holds_voltage, expected, np.exp(1j * np.angle(expected)))
    injection = np.tile((point.generation - 0.99 * network.load)[:, None], (phases, 1, 1))
    voltages = FrameSolver(network, point, phases, stiff=True).solve(start[:, None], injection)
    assert np.abs(voltages[..., 0] - np.outer(np.exp(-2j * np.pi / 3 * np.arange(phases)), expected)).max() < 1e-6


def test_sensitivity_is_the_slope_of_the_power_flow(awkward_case):
    network, point = solved(awkward_case)
    rng = np.random.default_rng(0)
    injection = 1e-5 * (rng.normal(size=28) + 1j * rng.normal(size=28))
    set_point = 1e-6 * rng.normal(size=28)
    moved = Sensitivity(network, point).voltages(injection[:, None], set_point[:, None])[:, 0]
    admittance, held = bus_admittance(network, 1), point.holds_voltage
    left = moved * (admittance @ moved).conj() - point.voltages * (admittance @ point.voltages).conj() - injection
    assert np.abs(left[~held]).max() < 1e-7
    assert np.allclose((np.abs(moved) - np.abs(point.voltages))[held], set_point[held], rtol=1e-6, atol=0)
    for island in range(2):
        making = (point.island == island) & held & (point.generation.real > 0.01)
        shares = left.real[making] / point.generation.real[making]
        assert np.allclose(shares, shares[0], rtol=0.01, atol=0)


def test_an_island_without_a_reference_takes_a_generator_and_one_without_generators_is_dead(awkward_case):
    expected, _ = pypower_flow(awkward_case)
    awkward_case["bus"][14, 1] = 2
    assert np.abs(solved(awkward_case)[1].voltages - expected).max() < 1e-6
    awkward_case["gen"][7:, 7] = 0
    voltages = solved(awkward_case)[1].voltages
    assert np.abs(voltages[:14] - expected[:14]).max() < 1e-6
    assert not voltages[14:].any()


def test_a_load_that_the_network_cannot_carry_is_reported():
    case = api.case14()
    network, point = solved(case)
    with pytest.raises(InfeasibleError, match="cannot carry"):
        FrameSolver(network, point, 1).solve(point.voltages[:, None], -100 * network.load[None, :, None])
    case["bus"][:, 2] *= 20
    with pytest.raises(InfeasibleError, match="does not converge"):
        solved(case)


def triangle(matrix):
    return "[" + " | ".join(" ".join(f"{value:.15g}" for value in row[: i + 1]) for i, row in enumerate(matrix)) + "]"


def pair(value):
    return f"[{value.real:.15g}, {value.imag:.15g}]"


def opendss_voltages(network, point, load):
    """On bases of 1 kV and 1 MVA a phase, ohms and siemens are per unit."""
    kv = np.sqrt(3)
    commands = ["clear", "set defaultbasefrequency=60"]
    for count, bus in enumerate(np.flatnonzero(point.holds_voltage)):
        voltage, other = point.voltages[bus], pair(1 / generator_admittance(point)[bus])
        commands.append(
            f"new {f'vsource.g{bus}' if count else 'circuit.c'} bus1=b{bus} basekv={kv} pu={abs(voltage)} "
            f"angle={np.angle(voltage, deg=True)} Z1=[0, 3e-8] Z0={other} Z2={other}"
        )
    for row, (near, far) in enumerate(terminal_buses(network)):
        z, b = network.phase_impedance[row], network.phase_charging[row]
        if network.is_transformer[row]:
            commands.append(
                f"new transformer.t{row} buses=[b{near} b{far}] kvs=[{kv} {kv}] kvas=[3000 3000] ppm_antifloat=0 "
                f"taps=[{network.tap[row].real} 1] xhl={100 * z[0, 0].imag} %loadloss={100 * z[0, 0].real}"
            )
        else:
            commands.append(
                f"new line.l{row} bus1=b{near} bus2=b{far} length=1 rmatrix={triangle(z.real)} "
                f"xmatrix={triangle(z.imag)} cmatrix={triangle(b / (120 * np.pi) * 1e9)}"
            )
    for bus in np.flatnonzero(network.bus_shunt):
        commands.append(f"new reactor.s{bus} bus1=b{bus} Z={pair(1 / network.bus_shunt[bus])}")
    for phase, bus in zip(*np.nonzero(load), strict=True):
        commands.append(
            f"new load.d{bus}_{phase} bus1=b{bus}.{phase + 1} phases=1 kv=1 model=1 vminpu=0.5 vmaxpu=1.5 "
            f"kw={1000 * load[phase, bus].real} kvar={1000 * load[phase, bus].imag}"
        )
    for line in [*commands, "set tolerance=1e-8 maxiterations=200", "solve"]:
        dss.Text.Command(line)
    assert dss.Solution.Converged()
    volts = dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    return np.array([[volts[f"b{bus}.{phase}"] for bus in range(network.bus_count)] for phase in (1, 2, 3)]) / 1000


@pytest.mark.parametrize("name", ["case14", "case30", "case118"])
def test_unbalanced_frames_are_opendss(name):
    rng = np.random.default_rng(1)
    network, point = solved(getattr(api, name)())
    network = with_untransposed(network, 0.5, rng)
    load = network.load[:, None] * rng.uniform(0.8, 1.2, (3, network.bus_count, 2))
    voltages = FrameSolver(network, point, 3).solve(np.tile(point.voltages[:, None], 2), -load)
    assert np.abs(np.tensordot(TO_MODES[[0, 2]], voltages, 1)).max() > 3e-3
    for frame in range(2):
        assert np.abs(voltages[..., frame] - opendss_voltages(network, point, load[..., frame])).max() < 1e-6
