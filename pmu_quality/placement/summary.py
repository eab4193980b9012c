"""A plan in a few lines of plain text."""

from collections.abc import Iterator

import pandas as pd

from pmu_quality.placement.plan import AMBIGUOUS, IDENTIFIABLE, UNKNOWN, UNVERIFIABLE, Plan
from pmu_quality.placement.request import BRANCH, PMU
from pmu_quality.prose import counted, listed

_MOST_BUSES = 30
_OUTAGES = {PMU: "any one PMU fails", BRANCH: "any one circuit opens"}


def summarize(plan: Plan) -> list[str]:
    body = _pmu_lines(plan) if plan.ranking is None else _meter_lines(plan.ranking)
    return [*body, *(f"Note: {notice}" for notice in plan.notices)]


def _pmu_lines(plan: Plan) -> Iterator[str]:
    existing = int(plan.pmus.existing.sum())
    where = f", at bus {listed(plan.buses, _MOST_BUSES)}" if plan.buses else ""
    yield f"{counted(len(plan.buses), 'PMU')}{f' ({existing} existing)' if existing else ''}{where}."
    verdict = "met" if plan.meets_goal else "not met"
    yield f"Cost {plan.cost:,.10g}{_optimality(plan)}. The goal '{plan.goal}' is {verdict}."
    total = plan.settings["bus_count"]
    islands = f", in {len(plan.islands)} islands" if len(plan.islands) > 1 else ""
    missing = f"; not bus {listed(plan.unobserved)}" if plan.unobserved else ""
    yield f"Observed: {total - len(plan.unobserved):,} of {counted(total, 'bus', 'buses')}{islands}{missing}."
    if outages := " or ".join(_OUTAGES[kind] for kind in plan.settings["survive"]):
        yield f"If {outages}: " + (
            f"bus {listed(plan.vulnerable)} can be lost." if plan.vulnerable else "none is lost."
        )
    yield f"Critical: {counted(len(plan.critical_pmus), 'PMU')} and {counted(len(plan.critical_channels), 'channel')}."
    if plan.lines is not None and len(plan.lines):
        counts = plan.lines.status.value_counts()
        parts = [f"{counts[key]:,} {key}" for key in (IDENTIFIABLE, AMBIGUOUS, UNVERIFIABLE, UNKNOWN) if key in counts]
        yield f"Lines, in {counted(plan.settings['frames'], 'frame')} with exact instruments: {', '.join(parts)}."
    if plan.next_pmus is not None and len(plan.next_pmus):
        best = next(plan.next_pmus.itertuples())
        yield (
            f"Most useful next PMU: bus {best.bus} ({counted(best.buses_gained, 'more bus', 'more buses')} observed, "
            f"{counted(best.lines_gained, 'more line')} identifiable, {best.buses_backed_up} backed up)."
        )


def _optimality(plan: Plan) -> str:
    if plan.gap is None:
        return ""
    if plan.settings["budget"] is None:
        return ", proven the least" if plan.optimal else f", at most {plan.gap:.1%} of which could be saved"
    return (
        "; no plan within the budget covers more" if plan.optimal else f"; coverage within {plan.gap:.1%} of the best"
    )


def _meter_lines(ranking: pd.DataFrame) -> Iterator[str]:
    tree = ranking[ranking.tree == ranking.tree.iloc[0]]
    best = next(tree.itertuples())
    yield f"Best place for the revenue meter: {best.channel}, in a tree of {counted(best.lines, 'line')}."
    if "error_percent" not in tree:
        yield f"Its bus has the highest betweenness, {best.betweenness:.3f}."
        return
    yield f"SLIC's mean error is {best.error_percent:.3f} % there, and {tree.error_percent.max():.3f} % at worst."
    if equals := tree.channel[1:][tree.as_good[1:]].tolist():
        yield f"As good, within the scatter of the draws: {listed(equals)}."


def bus_table(plan: Plan) -> pd.DataFrame | None:
    """A row per bus in service: its status, and its observable island, counted from 1; 0 if it is in none."""
    if plan.ranking is not None:
        return None
    status = dict.fromkeys(plan.vulnerable, "vulnerable") | dict.fromkeys(plan.unobserved, "unobserved")
    groups = enumerate([plan.unobserved, *plan.islands])
    rows = sorted((bus, status.get(bus, "observed"), island) for island, buses in groups for bus in buses)
    return pd.DataFrame(rows, columns=["bus", "status", "island"])
