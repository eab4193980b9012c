"""A plan on the diagram, its coverage against cost, and the places for a revenue meter."""

import numpy as np
import pandas as pd

from pmu_quality.placement.plan import AMBIGUOUS, IDENTIFIABLE, UNKNOWN, UNVERIFIABLE, Plan
from pmu_quality.recording.channel import Channel
from pmu_quality.report import style
from pmu_quality.report.blocks import Chart
from pmu_quality.report.diagram import Diagram, Grid, Stroke
from pmu_quality.report.style import marker, numbers

_STROKES = {
    UNKNOWN: Stroke("Line, not assessed", style.GREY, 1.2),
    UNVERIFIABLE: Stroke("Unverifiable line", style.GREY, 1.5, "2px,3px"),
    AMBIGUOUS: Stroke("Ambiguous line", style.ORANGE, 2.2, "7px,3px"),
    IDENTIFIABLE: Stroke("Identifiable line", style.SKY, 2.2),
}
_MOST_PLACES = 12


def plan_diagram(grid: Grid, plan: Plan) -> Chart:
    diagram, network = Diagram(grid), grid.network
    transformers = np.flatnonzero(network.in_service & network.is_transformer)
    diagram.add_branches(transformers, Stroke("Transformer", style.PALE, 1.2))
    if plan.lines is not None:
        rows = grid.rows(plan.lines)
        notes = dict(zip(rows.tolist(), plan.lines.note, strict=True))
        for status, stroke in _STROKES.items():
            diagram.add_branches(rows[(plan.lines.status == status).to_numpy(bool)], stroke, notes)
    size, pmus = diagram.scale, plan.pmus
    plain = np.setdiff1d(np.flatnonzero(network.bus_in_service), grid.buses([*plan.buses, *plan.unobserved]))
    diagram.add_plain_buses(plain, "Observed bus", marker("circle", "white", 6 * size, style.GREY))
    existing, critical = pmus.existing.to_numpy(bool), pmus.bus.isin(plan.critical_pmus).to_numpy()
    for name, buses, look in (
        ("Existing PMU", pmus.bus[existing & ~critical], marker("circle", style.INK, 12 * size)),
        ("Existing PMU, critical", pmus.bus[existing & critical], marker("star", style.INK, 16 * size)),
        ("New PMU", pmus.bus[~existing & ~critical], marker("square", style.BLUE, 11 * size)),
        ("New PMU, critical", pmus.bus[~existing & critical], marker("diamond", style.VERMILION, 12 * size)),
        ("Lost in an outage", plan.vulnerable, marker("triangle-down", style.ORANGE, 11 * size, style.INK)),
        ("Unobserved bus", plan.unobserved, marker("x", style.INK, 11 * size)),
    ):
        diagram.add_buses(grid.buses(sorted(set(buses))), name, look)
    return Chart("network", "PMUs, and what they cover", diagram.figure(), diagram.caption)


def coverage_chart(plan: Plan, rollout: pd.DataFrame) -> Chart:
    shares = {"Buses observed": (rollout.coverage, style.BLUE, "solid", "circle")}
    if plan.lines is not None and len(plan.lines):
        shares["Lines measured redundantly"] = (
            rollout.lines_checked / len(plan.lines),
            style.ORANGE,
            "dash",
            "diamond",
        )
    traces = []
    for name, (share, colour, dash, symbol) in shares.items():
        trace = style.curve(name, numbers(rollout.total_cost, 9), numbers(100 * share), colour, dash=dash, shape="hv")
        tips = [
            f"Step {step}, bus {bus}: {part:.1%}"
            for step, bus, part in zip(rollout.step, rollout.bus, share, strict=True)
        ]
        marks = {"mode": "lines+markers", "marker": marker(symbol, colour, 7)} if len(rollout) <= 100 else {}
        traces.append(trace | marks | {"hoverinfo": "text", "hovertext": tips})
    x_axis, y_axis = style.axis("Cost of the new PMUs", rangemode="tozero"), style.axis("Coverage, %", range=[0, 104])
    caption = (
        "Each step installs the PMU of this plan that adds most for its cost. "
        "A plan made for a smaller budget may cover more than the steps up to that cost."
    )
    return Chart("coverage", "Coverage against cost", style.figure(traces, x_axis, y_axis), caption)


def meter_diagram(grid: Grid, ranking: pd.DataFrame) -> Chart:
    diagram, network = Diagram(grid), grid.network
    places = [channel for channel in map(Channel.parse, ranking.channel) if channel.on_branch]
    keys = pd.DataFrame([(c.bus, c.far_bus, c.circuit) for c in places], columns=["from", "to", "circuit"])
    rows = np.unique(grid.rows(keys))
    diagram.add_branches(np.setdiff1d(np.flatnonzero(network.in_service), rows), Stroke("Branch", style.PALE, 1.2))
    diagram.add_branches(rows, Stroke("Line with a place for the meter", style.BLUE, 3.5))
    diagram.add_plain_buses(diagram.buses, "Bus", marker("circle", "white", 6 * diagram.scale, style.GREY))
    diagram.add_buses(grid.buses(ranking.bus.unique()), "Possible place", marker("square", style.BLUE, 9))
    best = ranking[ranking["rank"] == 1]
    buses = grid.buses(best.bus)
    diagram.add_buses(buses, "Best place", marker("star", style.ORANGE, 20, style.INK))
    spec = diagram.figure([(complex(diagram.places[buses[0]]), best.channel.iloc[0])])
    return Chart("network", "Places for the revenue meter", spec, diagram.caption)


def ranking_chart(ranking: pd.DataFrame) -> Chart:
    tree = ranking[ranking.tree == ranking.tree.iloc[0]]
    shown = tree[:_MOST_PLACES]
    simulated = "error_percent" in shown
    values = shown.error_percent if simulated else shown.betweenness
    good = shown.as_good.to_numpy(bool) if simulated else (values == values.max()).to_numpy()
    traces = [
        style.points(name, numbers(values[chosen]), np.flatnonzero(chosen).tolist(), look) | {"hoverinfo": "x"}
        for name, chosen, look in (
            ("The best, or as good", good, marker("star", style.ORANGE, 14, style.INK)),
            ("Worse", ~good, marker("square", style.BLUE, 9)),
        )
    ]
    title = "SLIC's mean error, % (lower is better)" if simulated else "Betweenness (higher is better)"
    x_axis = style.axis(title, rangemode="tozero")
    spec = style.figure(traces, x_axis, style.name_axis(shown.channel.tolist()), 110 + 22 * len(shown))
    caption = f"The best {len(shown)} of {len(tree):,} places in this tree." * (len(shown) < len(tree))
    return Chart("ranking", "The best places", spec, caption)
