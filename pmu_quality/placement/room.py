"""The PMUs that a request allows at each bus."""

from collections.abc import Collection, Sequence

from pmu_quality.placement.request import Request
from pmu_quality.placement.topology import Pmu, Topology


def room_at(topology: Topology, request: Request, bus: int) -> int:
    """One PMU, or with a channel limit as many as it takes to measure every branch. No CT feeds two PMUs."""
    if bus in request.exclude:
        return 0
    needed = -(-len(topology.terminals_at[bus]) // request.max_channels) if request.max_channels else 1
    return max(needed, request.existing.get(bus, 1))


def pmus_everywhere(topology: Topology, request: Request) -> list[Pmu]:
    """The fullest plan that the request allows."""
    return [
        Pmu(bus, terminals, number < request.existing.get(bus, 0))
        for bus in topology.buses
        for number, terminals in enumerate(dealt(topology, topology.terminals_at[bus], room_at(topology, request, bus)))
    ]


def dealt(topology: Topology, terminals: Sequence[int], pmu_count: int) -> list[tuple[int, ...]]:
    """One bus's terminals shared evenly among its PMUs, with parallel circuits on different ones."""
    in_order = sorted(terminals, key=topology.far.__getitem__)
    return [tuple(sorted(in_order[number::pmu_count])) for number in range(pmu_count)]


def with_spare_channels_used(topology: Topology, limit: int | None, pmus: Sequence[Pmu]) -> list[Pmu]:
    """A channel that the goal does not need still adds redundancy, and it costs nothing."""
    taken = {terminal for pmu in pmus for terminal in pmu.terminals}
    filled = []
    for pmu in pmus:
        filled.append(filled_up(topology, limit, pmu, taken))
        taken.update(filled[-1].terminals)
    return filled


def filled_up(topology: Topology, limit: int | None, pmu: Pmu, taken: Collection[int]) -> Pmu:
    """The PMU with as many more of its bus's free terminals as it can take, first those toward buses new to it."""
    free = [terminal for terminal in topology.terminals_at[pmu.bus] if terminal not in taken]
    while free and (limit is None or len(pmu.terminals) < limit):
        seen = topology.seen_by(pmu)
        free.sort(key=lambda terminal: topology.far[terminal] in seen)
        pmu = pmu._replace(terminals=tuple(sorted([*pmu.terminals, free.pop(0)])))
    return pmu
