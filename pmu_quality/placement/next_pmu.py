"""Where one more PMU would do most good."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pmu_quality.arrays import Ints
from pmu_quality.placement.line_check import LineCheck
from pmu_quality.placement.rollout import Coverage
from pmu_quality.placement.room import filled_up, room_at
from pmu_quality.placement.topology import Pmu
from pmu_quality.placement.verdict import Problem

_COLUMNS = ["bus", "cost", "buses_gained", "lines_gained", "buses_backed_up"]
_SHORTLIST = 12


def next_pmu_table(problem: Problem, pmus: Sequence[Pmu], open_lines: Ints) -> pd.DataFrame:
    """Best first, by newly observed buses for the cost, then by `open_lines` that become identifiable, then by backup.

    Counting picks a shortlist, whose gains are then found by rank and by chi-square.
    """
    topology, request = problem.topology, problem.request
    coverage, prices, open_sites = Coverage(topology, request, pmus), request.prices, request.prices.open_sites(pmus)
    trouble = Counter(bus for line in open_lines.tolist() for bus in topology.ends(line))

    def promise(pmu: Pmu) -> list[float]:
        gain, nearby = coverage.gain(pmu), sum(trouble[bus] for bus in topology.seen_by(pmu))
        return [
            -part / prices.divisor(pmu.bus, open_sites)
            for part in (gain.buses, gain.lines + nearby / 2, gain.backed_up)
        ]

    found = []
    for pmu in sorted(_candidates(problem, pmus), key=promise)[:_SHORTLIST]:
        buses = len(coverage.covered_by(coverage.newly_observed(pmu)))
        lines = _lines_gained(problem.line_check, pmus, pmu, open_lines) if problem.line_check else 0
        gains = (buses, lines, coverage.gain(pmu).backed_up)
        row = (int(topology.network.bus_numbers[pmu.bus]), prices.added(pmu.bus, open_sites), *gains)
        found += [([-part / prices.divisor(pmu.bus, open_sites) for part in gains], row)] if any(gains) else []
    return pd.DataFrame([row for _, row in sorted(found)], columns=_COLUMNS)


def _candidates(problem: Problem, pmus: Sequence[Pmu]) -> list[Pmu]:
    topology, request = problem.topology, problem.request
    present, taken = Counter(pmu.bus for pmu in pmus), {terminal for pmu in pmus for terminal in pmu.terminals}
    free = [bus for bus in topology.buses if present[bus] < room_at(topology, request, bus)]
    return [filled_up(topology, request.max_channels, Pmu(bus, ()), taken) for bus in free]


def _lines_gained(check: LineCheck, pmus: Sequence[Pmu], added: Pmu, lines: Ints) -> int:
    network = check.topology.network
    if check.is_regional:
        near = check.topology.around([added.bus], 2)
        lines = lines[np.isin(network.from_bus[lines], near) | np.isin(network.to_bus[lines], near)]
    return int(check.margins([*pmus, added], lines).distinguishable.sum())
