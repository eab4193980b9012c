"""For each finding: where it is, its figures, and how the channels around it fit before and after."""

from typing import Any

import numpy as np
import pandas as pd

from pmu_quality.findings import Findings
from pmu_quality.prose import class_name, with_deviation
from pmu_quality.report import style
from pmu_quality.report.audit.answer import explained_items
from pmu_quality.report.audit.network import Sites
from pmu_quality.report.blocks import Block, Card, Chart, Row, Section
from pmu_quality.report.style import numbers
from pmu_quality.report.tables import Table, branch_names

_MOST_CHANNELS = 6
_CURVE_POINTS = 400
_BEFORE, _AFTER = "Before", "After"
_MISFIT = "Residual ÷ noise"
_INTRODUCTION = (
    "A residual is the part of a channel's readings that the network model cannot explain; with all put right, "
    "it is about the noise or less. “Before” uses the case and the readings as they are. “After” uses all the "
    "estimates together, with the small corrections of healthy instruments, so no fall is due to one finding alone."
)


def evidence_section(sites: Sites, findings: Findings, ranked: pd.DataFrame) -> Section:
    residuals = findings.residuals.set_index("channel")
    misfits = residuals[["before", "after"]].astype(float).div(residuals.noise.astype(float), axis=0)
    misfits = misfits[np.isfinite(misfits).all(axis=1)].clip(lower=0.01)
    channels = sites.channels.join(misfits, how="inner")
    lines = findings.lines.set_axis(branch_names(findings.lines))
    blocks: list[Block] = [_INTRODUCTION, _all_residuals(misfits)] if len(misfits) else []
    for number, (item, row) in enumerate(zip(explained_items(ranked), ranked.itertuples(), strict=False), 1):
        buses = sites.buses_of(row.kind, row.name)
        spec = sites.diagram(sites.grid.around(buses)).figure()
        named = [sites.grid.bus_title(bus) for bus in buses if sites.grid.names[bus]]
        where = Chart(f"location-{number}", "Where it is", spec, f"Bus {' to '.join(named)}." if named else "")
        near = _witnesses(channels, row.name, sites.grid.network.bus_numbers[buses].tolist())
        fit = _near_residuals(number, row.name, near) if len(near) else "No channel here took part in the fit."
        parts: list[Block] = [Row([where, fit])]
        if row.kind == "Line":
            parts.append(_line_figures(lines.loc[row.name]))
        elif row.kind == "Channel" and np.isfinite(sites.channels.ratio_std[row.name]):
            parts.append(_channel_figures(sites.channels.loc[row.name], residuals["class"].get(row.name)))
        blocks.append(Card(item.link, number, item, parts))
    return Section("evidence", "Evidence", "The evidence", blocks)


def _witnesses(channels: pd.DataFrame, name: str, buses: list[int]) -> pd.DataFrame:
    """The channel itself, those of its branch, the voltages at its ends, then the worst of the others there."""
    near = channels[channels.bus.isin(buses) | channels.far_bus.isin(buses)]
    here = near.bus.isin(buses)
    closeness = 4 * (near.index == name) + 2 * (here & near.far_bus.isin(buses)) + (here & (near.kind == "V"))
    return near.assign(closeness=closeness).sort_values(["closeness", "before"], ascending=False)[:_MOST_CHANNELS]


def _log_axis(misfits: pd.DataFrame) -> dict[str, Any]:
    values = np.log10(misfits[["before", "after"]].to_numpy())
    low, high = min(values.min(), 0) - 0.2, max(values.max(), 1) + 0.2
    return style.axis(_MISFIT, type="log", range=numbers([low, high]), dtick=1 + int(high - low) // 6, tickformat=",~r")


def _near_residuals(number: int, subject: str, near: pd.DataFrame) -> Chart:
    rows = list(range(len(near)))
    links = np.column_stack([near.before, near.after, np.full(len(near), np.nan)])
    traces = [
        style.curve("", [1, 1], [-1, len(near)], style.GREY, 1, dash="dot"),
        style.curve("", numbers(links), np.repeat(rows, 3).tolist(), style.PALE),
    ]
    looks = {_BEFORE: style.marker("circle-open", style.VERMILION, 10), _AFTER: style.marker("square", style.BLUE, 9)}
    for name, look in looks.items():
        values = near[name.lower()]
        tips = [style.label(f"{channel}: {value:,.1f} × noise") for channel, value in values.items()]
        traces.append(style.points(name, numbers(values), rows, look, tips))
    spec = style.figure(traces, _log_axis(near), style.name_axis(near.index), 230)
    return Chart(f"residuals-{number}", f"Residuals around {subject}", spec)


def _all_residuals(misfits: pd.DataFrame) -> Chart:
    # Spaced by ratio, so that each of the worst channels keeps a point of its own.
    ranks = np.unique(np.geomspace(1, len(misfits), _CURVE_POINTS).round().astype(int))
    traces = [style.curve("Noise", [0.5, len(misfits) + 0.5], [1, 1], style.GREY, 1, dash="dot")]
    for name, colour, dash in ((_BEFORE, style.VERMILION, "dash"), (_AFTER, style.BLUE, "solid")):
        values = numbers(np.sort(misfits[name.lower()])[::-1][ranks - 1])
        traces.append(style.curve(name, ranks.tolist(), values, colour, dash=dash) | {"hoverinfo": "x+y+name"})
    x_axis = style.axis("Channels, worst first", dtick=1 if len(misfits) < 12 else None)
    spec = style.figure(traces, x_axis, _log_axis(misfits), 260)
    before, after = ((misfits[name] > 3).sum() for name in ("before", "after"))
    caption = f"Channels with a residual above 3 times their noise: {before:,} before, {after:,} after."
    return Chart("residuals", "Residuals of all channels", spec, caption)


def _line_figures(line: pd.Series) -> Table:
    rows = [
        (
            name,
            f"{line[f'{name}_case']:.4g}",
            with_deviation(line[name], line[f"{name}_std"]),
            f"{100 * (line[name] / line[f'{name}_case'] - 1):+z.1f} %" if line[f"{name}_case"] else "",
        )
        for name in "rxb"
    ]
    return Table.of("", pd.DataFrame(rows, columns=["p.u.", "Case", "Estimate", "Change"]))


def _channel_figures(channel: pd.Series, grade: float | str | None) -> Table:
    figures = {
        "Ratio correction": with_deviation(channel.ratio, channel.ratio_std),
        "Angle correction, °": with_deviation(channel.angle_deg, channel.angle_deg_std),
    }
    figures |= {"Offset, p.u.": f"{channel.mag_offset:.3g}"} if channel.mag_offset else {}
    figures |= {} if grade is None else {"Class": class_name(grade)}
    return Table.of("", pd.DataFrame([figures]))
