"""From a case and a request to a plan."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs

from pmu_quality.arrays import Case
from pmu_quality.errors import InputError
from pmu_quality.estimation.measurement import pmu_channels
from pmu_quality.network.model import Network
from pmu_quality.placement.plan import Plan


def place(
    case: Case, *, goal: str = "observe", existing: Iterable[int] = (), costs: Mapping[int, float] | None = None
) -> Plan:
    """The cheapest PMUs that observe every bus, or that also identify wrong lines."""
    if goal not in ("observe", "identify"):
        raise InputError(f"there is no goal '{goal}'. Use observe or identify.")
    network = Network.from_case(case)
    installed = network.require_buses(existing, "existing")
    cost = np.ones(network.bus_count)
    cost[network.require_buses(costs or {}, "costs")] = list((costs or {}).values())
    cost[installed] = 0
    near: dict[int, set[int]] = {bus: set() for bus in np.flatnonzero(network.bus_in_service).tolist()}
    for row in np.flatnonzero(network.in_service):
        near[network.from_bus[row]].add(int(network.to_bus[row]))
        near[network.to_bus[row]].add(int(network.from_bus[row]))
    model = pyo.ConcreteModel()
    pmu = model.pmu = pyo.Var(list(near), domain=pyo.Binary)
    model.rules = pyo.ConstraintList()
    times = 2 if goal == "identify" else 1
    for bus, others in near.items():
        model.rules.add(times * pmu[bus] + sum(pmu[other] for other in sorted(others)) >= times)
        if bus in installed or (goal == "identify" and len(others) == 2):
            model.rules.add(pmu[bus] == 1)
    for row in network.lines if goal == "identify" else ():
        model.rules.add(pmu[network.from_bus[row]] + pmu[network.to_bus[row]] >= 1)
    model.cost = pyo.Objective(expr=sum(cost[bus] * pmu[bus] for bus in near))
    Highs().solve(model, rel_gap=0)
    chosen = np.array(sorted((bus for bus in near if pmu[bus].value > 0.5), key=network.bus_numbers.__getitem__))
    buses, channels = network.bus_numbers[chosen].tolist(), pmu_channels(network, chosen)
    names = [" ".join(str(channel) for channel in channels if channel.bus == bus) for bus in buses]
    pmus = pd.DataFrame({"bus": buses, "existing": np.isin(chosen, installed), "channels": names})
    return Plan(goal, buses, pmus, tuple(map(str, channels)), float(cost[chosen].sum()), True, 0.0)
