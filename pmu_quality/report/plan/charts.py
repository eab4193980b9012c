"""A plan on the diagram, its coverage against cost, and the places for a revenue meter."""

import numpy as np
import pandas as pd

from pmu_quality.network.model import BRANCH_KEYS
from pmu_quality.placement.plan import AMBIGUOUS, IDENTIFIABLE, UNKNOWN, UNVERIFIABLE, Plan
from pmu_quality.placement.summary import uncovered
from pmu_quality.recording.channel import Channel
from pmu_quality.report import style
from pmu_quality.report.blocks import Chart
from pmu_quality.report.diagram import OUT_OF_SCOPE, Diagram, NetworkGraph, Stroke
from pmu_quality.report.style import marker, numbers

_STROKES = {
    UNKNOWN: Stroke("Line, not assessed", style.GREY, 1.2),
    UNVERIFIABLE: Stroke("Unverifiable line", style.GREY, 1.5, "2px,3px"),
    AMBIGUOUS: Stroke("Ambiguous line", style.ORANGE, 2.2, "7px,3px"),
    IDENTIFIABLE: Stroke("Identifiable line", style.SKY, 2.2),
}
_BOUND_LOOKS = (
    (style.BLUE, "solid", "circle"),
    (style.ORANGE, "dash", "diamond"),
    (style.GREEN, "dot", "square"),
    (style.PURPLE, "dashdot", "triangle-up"),
)
_MOST_PLACES = 12


def plan_diagram(grid: NetworkGraph, plan: Plan) -> Chart:
    diagram, network = Diagram(grid), grid.network
    outside = grid.buses(plan.out_of_scope)
    leaves_scope = np.isin(network.from_bus, outside) | np.isin(network.to_bus, outside)
    diagram.add_branches(np.flatnonzero(network.in_service & leaves_scope), OUT_OF_SCOPE)
    transformers = np.setdiff1d(np.flatnonzero(network.in_service & ~leaves_scope), network.lines)
    diagram.add_branches(transformers, Stroke("Transformer", style.PALE, 1.2))
    if plan.lines is not None:
        rows = grid.rows(plan.lines)
        notes = dict(zip(rows.tolist(), plan.lines.note, strict=True))
        for status, stroke in _STROKES.items():
            diagram.add_branches(rows[(plan.lines.status == status).to_numpy(bool)], stroke, notes)
    size, pmus = diagram.scale, plan.pmus
    marked = grid.buses([*plan.buses, *plan.unobserved, *plan.out_of_scope])
    for name, plain, look in (
        ("Bus out of scope", outside, marker("circle", OUT_OF_SCOPE.colour, 4 * size)),
        ("Within the depth", grid.buses(plan.within_depth), marker("circle", style.PALE, 6 * size)),
        (
            "Observed bus",
            np.setdiff1d(np.flatnonzero(network.bus_in_service), marked),
            marker("circle", "white", 6 * size, style.GREY),
        ),
    ):
        diagram.add_plain_buses(plain, name, look)
    # Many crosses, as under a small budget, would hide the plan, so they are smaller and lie beneath it.
    missed = uncovered(plan)
    diagram.add_buses(
        grid.buses(missed), "Unobserved bus", marker("x", style.GREY, (11 if len(missed) < 20 else 6) * size)
    )
    existing, critical = pmus.existing.to_numpy(bool), pmus.bus.isin(plan.critical_pmus).to_numpy()
    for name, buses, look in (
        ("Existing PMU", pmus.bus[existing & ~critical], marker("circle", style.INK, 12 * size)),
        ("Existing PMU, critical", pmus.bus[existing & critical], marker("star", style.INK, 16 * size)),
        ("New PMU", pmus.bus[~existing & ~critical], marker("square", style.BLUE, 11 * size)),
        ("New PMU, critical", pmus.bus[~existing & critical], marker("diamond", style.VERMILION, 12 * size)),
        ("Lost in an outage", plan.vulnerable, marker("triangle-down", style.ORANGE, 11 * size, style.INK)),
    ):
        diagram.add_buses(grid.buses(sorted(set(buses))), name, look)
    spec = diagram.figure(labelled=grid.buses(plan.buses))
    return Chart("network", "PMUs, and what they cover", spec, diagram.caption)


def coverage_chart(plan: Plan, rollout: pd.DataFrame) -> Chart:
    shares = {
        "Buses covered" if plan.settings.get("depth") else "Buses observed": (
            rollout.coverage,
            style.BLUE,
            "solid",
            "circle",
        )
    }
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


def accuracy_chart(plan: Plan, accuracy: pd.DataFrame, line_count: int) -> Chart:
    traces = []
    for (bound, own), (colour, dash, symbol) in zip(accuracy.groupby("x_std_percent"), _BOUND_LOOKS, strict=False):
        x, y = numbers(own.total_cost, 9), numbers(100 * own.lines / line_count)
        tips = [
            f"After step {step}: {count:,} of {line_count:,} lines"
            for step, count in zip(own.step, own.lines, strict=True)
        ]
        marks = {"mode": "lines+markers", "marker": marker(symbol, colour, 7), "hoverinfo": "text", "hovertext": tips}
        traces.append(style.curve(f"x to {bound:g} % or better", x, y, colour, dash=dash) | marks)
    x_axis, y_axis = style.axis("Cost of the new PMUs", rangemode="tozero"), style.axis("Lines, %", range=[0, 104])
    caption = (
        "The standard deviation of x that an audit of a day is expected to give, as the PMUs are installed. It allows "
        f"for class {plan.settings['instrument_class']} instruments, and for lines and instruments that drift."
    )
    return Chart("accuracy", "Accuracy against cost", style.figure(traces, x_axis, y_axis), caption)


def meter_diagram(grid: NetworkGraph, ranking: pd.DataFrame) -> Chart:
    diagram, network = Diagram(grid), grid.network
    places = [channel for channel in map(Channel.parse, ranking.channel) if channel.on_branch]
    keys = pd.DataFrame([(c.bus, c.far_bus, c.circuit) for c in places], columns=BRANCH_KEYS)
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
