"""PMUs that the user lists for a check."""

import re
from os import PathLike
from pathlib import Path

import pandas as pd

from pmu_quality.errors import InputError, raise_problems
from pmu_quality.estimation.measurement import Metering
from pmu_quality.formats.bus_lists import Buses, is_file
from pmu_quality.formats.plan_inputs import read_plan
from pmu_quality.placement.request import Request, pmu_buses
from pmu_quality.placement.topology import Pmu, Topology
from pmu_quality.recording.channel import Channel

_YES = ("true", "1", "1.0", "yes")


def given_pmus(topology: Topology, request: Request, given: Buses | pd.DataFrame) -> list[Pmu]:
    """From bus numbers or a table like pmus.csv, and the existing PMUs. Without channels, a PMU has them all."""
    if isinstance(given, str | PathLike) and is_file(given):
        plan = read_plan(given, topology.network)
        given = Path(given) if plan is None else plan
    is_table = isinstance(given, pd.DataFrame)
    table: pd.DataFrame = given
    if is_table and "bus" not in table:
        raise InputError("check: the table has no column 'bus'. Give it the columns of pmus.csv.")
    buses = pmu_buses(topology.network, table["bus"].tolist() if is_table else given, "check")
    blank = [""] * len(buses)
    names, flags = (table[key].fillna("") if is_table and key in table else blank for key in ("channels", "existing"))
    pmus = []
    has_channels = is_table and "channels" in table
    for bus, text, flag in zip(buses, names, flags, strict=True):
        existing = bus in request.existing or str(flag).strip().lower() in _YES
        terminals = _terminals(topology, bus, str(text)) if has_channels else tuple(topology.terminals_at[bus])
        pmus.append(Pmu(bus, terminals, existing))
    pmus = pmus if has_channels else list({pmu.bus: pmu for pmu in pmus}.values())
    pmus += [Pmu(bus, tuple(topology.terminals_at[bus]), True) for bus in request.existing if bus not in buses]
    _refuse_shared_currents(topology, pmus)
    return pmus


def _terminals(topology: Topology, bus: int, text: str) -> tuple[int, ...]:
    if not (names := re.findall(r"[^\s,;]+", text)):
        return ()  # the voltage alone, as `simulate` reads an empty cell
    source = f"check, the PMU at bus {topology.network.bus_numbers[bus]}"
    metering = Metering.locate(topology.network, [Channel.parse(name) for name in names], source)
    foreign = (metering.bus != bus) | metering.is_injection
    problems = [
        f"{channel} is not the voltage or a branch current of this bus. Leave it out, or move it to its own PMU."
        for channel, is_foreign in zip(metering.channels, foreign, strict=True)
        if is_foreign
    ]
    raise_problems(
        problems if problems or metering.is_voltage.any() else ["it has no voltage channel. Add one."], source
    )
    terminals = (2 * metering.branch + metering.end)[metering.is_flow].tolist()
    return tuple(terminal for terminal in topology.terminals_at[bus] if terminal in terminals)


def _refuse_shared_currents(topology: Topology, pmus: list[Pmu]) -> None:
    terminals = pd.Series([terminal for pmu in pmus for terminal in pmu.terminals], dtype=int)
    shared = [topology.channels[topology.current_row(terminal)] for terminal in terminals[terminals.duplicated()]]
    raise_problems([f"{channel} is on two PMUs. List it with one of them." for channel in shared], "check")
