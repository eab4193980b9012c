"""Which of the buses that were asked for a set of PMUs leaves uncovered, intact and after an outage.

A bus is covered if it is observed or, with a depth, within that many branches of a bus that is.
"""

from collections.abc import Iterator
from typing import NamedTuple

from pmu_quality.placement.rank import INTACT, BlindSpot, Outage, RankCheck
from pmu_quality.placement.request import Request
from pmu_quality.placement.topology import Topology


class Exposure(NamedTuple):
    """Buses that stay uncovered until a PMU sees one of the `blind` ones, and the contingency under which they are."""

    buses: tuple[int, ...]
    blind: BlindSpot
    contingency: str | None = None  # None in the intact network
    branch: int | None = None


def exposures(
    topology: Topology, request: Request, check: RankCheck, outage: Outage = INTACT, contingency: str | None = None
) -> Iterator[Exposure]:
    """All those of the intact network, or those next to an outage."""
    spots, opened = check.blind_spots(outage), outage.branch if outage.branch >= 0 else None
    if request.depth == 0:
        for spot in spots:
            if lost := tuple(bus for bus in spot if bus in request.scope):
                yield Exposure(lost, spot, contingency, opened)
        return
    changed = [*(bus for spot in spots for bus in spot), *(() if opened is None else topology.ends(opened))]
    at_risk = request.scope.intersection(topology.around(changed, request.depth))
    if outage is not INTACT:
        spots = check.blind_spots(outage, topology.around(at_risk, request.depth))
    smallest = {bus: spot for spot in sorted(spots, key=len, reverse=True) for bus in spot}
    for bus in sorted(at_risk & smallest.keys()):
        reach = topology.around([bus], request.depth, without_branch=opened)
        if all(near in smallest for near in reach):
            blind = {member for near in reach for member in smallest[near]}
            yield Exposure((bus,), tuple(sorted(blind)), contingency, opened)
