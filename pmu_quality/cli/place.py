"""`pmu-quality place`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from pmu_quality.cli.options import CaseArgument, MapOption, OutOption
from pmu_quality.errors import InputError

# Not lines.csv: an audit writes a different table of that name, perhaps into the same folder.
_TABLES = {
    "pmus.csv": "pmus",
    "line_coverage.csv": "lines",
    "critical.csv": "critical",
    "rollout.csv": "rollout",
    "next_pmus.csv": "next_pmus",
    "ranking.csv": "ranking",
}
_BUS_TABLE = "buses.csv"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def place(
    case: CaseArgument,
    out: OutOption = Path("pmu-quality-place"),
    goal: Annotated[str, _option("observe|identify|distinguish|revenue-meter", "What the plan is for.")] = "observe",
    zero_injection: Annotated[
        bool, typer.Option("--zero-injection", help="Use the equations of buses with no load and no generator.")
    ] = False,
    zero_injection_buses: Annotated[str | None, _option("BUSES", "Use the equations of these buses instead.")] = None,
    survive: Annotated[list[str] | None, _option("pmu|branch", "Any one of these may be lost. May repeat.")] = None,
    max_channels: Annotated[int | None, _option("K", "Branch currents per PMU; a bus may get several.")] = None,
    existing: Annotated[str | None, _option("BUSES", "These have a PMU already, as in 2,6,9.")] = None,
    exclude: Annotated[str | None, _option("BUSES", "These cannot take one.")] = None,
    costs: Annotated[Path | None, _option("FILE", "A table of bus,cost. Other buses cost 1.")] = None,
    budget: Annotated[float | None, _option("COST", "Cover as much as this buys.")] = None,
    check: Annotated[
        str | None, _option("BUSES|FILE", "Check these PMUs, or those of a pmus.csv, instead of choosing any.")
    ] = None,
    frames: Annotated[int, _option("N", "Length of the recording on which lines would be audited.")] = 3600,
    noise: Annotated[float, _option("S", "Its noise, as a fraction of each channel's RMS magnitude.")] = 3e-4,
    time_limit: Annotated[float, _option("SECONDS", "Then take the best plan so far.")] = 300.0,
    kv: Annotated[
        float | None, _option("KV", "Revenue meter: the lines of this voltage. Default: the highest.")
    ] = None,
    recording: Annotated[
        list[str] | None, _option("FILE", "Revenue meter: the lines that this recording measures. May repeat.")
    ] = None,
    map: MapOption = None,
    betweenness: Annotated[
        bool, typer.Option("--betweenness", help="Revenue meter: rank by betweenness, without simulation.")
    ] = False,
) -> None:
    """Choose where PMUs, or the revenue meter, should go, and check the plan."""
    from pmu_quality.formats.cases import read_case
    from pmu_quality.formats.output import staged_folder, write_table
    from pmu_quality.formats.recordings import read_recording
    from pmu_quality.formats.tables import read_costs
    from pmu_quality.placement import planner
    from pmu_quality.placement.summary import bus_table, summarize
    from pmu_quality.report.pages import write_report
    from pmu_quality.report.provenance import file_names

    if map is not None and not recording:
        raise InputError("--map describes a recording, but none is given. Add --recording, or leave --map out.")
    tables = read_case(case)
    quiet = _buses("--zero-injection-buses", zero_injection_buses)
    plan_file = check if check is not None and (Path(check).is_file() or _numbers(check) is None) else None
    plan = planner.place(
        tables,
        goal=goal,
        zero_injection=zero_injection if quiet is None else quiet,
        survive=survive or None,
        max_channels=max_channels,
        existing=_buses("--existing", existing),
        exclude=_buses("--exclude", exclude),
        costs=None if costs is None else read_costs(costs),
        budget=budget,
        check=_buses("--check", check) if plan_file is None else _read_plan(plan_file),
        frames=frames,
        noise=noise,
        time_limit=time_limit,
        kv=kv,
        recording=read_recording(recording, case=tables, map=map) if recording else None,
        betweenness=betweenness,
    )
    outputs = {name: getattr(plan, field) for name, field in _TABLES.items()} | {_BUS_TABLE: bus_table(plan)}
    with staged_folder(out, inputs=[case, costs, plan_file, map, *(recording or ())], stale=outputs) as folder:
        for name, table in outputs.items():
            if table is not None:
                write_table(table, folder / name)
        names = file_names(Case=[case], Costs=[costs], Plan=[plan_file], Recording=recording or (), Map=[map])
        write_report(tables, plan, folder / "report.html", inputs=names)
    typer.echo("\n".join([*summarize(plan), f"The plan is in {out}."]))


def _read_plan(path: str) -> Any:
    """A pmus.csv with its PMUs kept apart, which a list of channels would not do."""
    import pandas as pd

    from pmu_quality.formats.tables import channel_in
    from pmu_quality.formats.text.small_table import SmallTable

    table = SmallTable.read(path, ["bus"], ["existing", "channels"])
    if not table.rows:
        table.log.problem("it lists no PMU. Add a row for each.")
    rows = []
    for row in table.rows:
        names = [str(channel_in(row, name)) for name in re.findall(r"[^\s,;]+", row.text("channels"))]
        rows.append(row.cells | {"bus": row.whole("bus")} | ({"channels": " ".join(names)} if names else {}))
    table.log.check()
    return pd.DataFrame(rows)


def _numbers(text: str) -> list[int] | None:
    parts = text.replace(",", " ").split()
    return [int(part) for part in parts] if all(part.isdecimal() and len(part) <= 15 for part in parts) else None


def _buses(flag: str, text: str | None) -> list[int] | None:
    if text is not None and _numbers(text) is None:
        raise InputError(f"{flag} cannot use '{text}'. Give bus numbers with commas between them, as in 2,6,9.")
    return None if text is None else _numbers(text)
