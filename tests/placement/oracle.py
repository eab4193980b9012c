"""Observability by PYPOWER and a dense SVD, and small random networks. It shares no code with the planner."""

import re
from functools import cache

import networkx as nx
import numpy as np
from pypower.makeYbus import makeYbus
from scipy.linalg import null_space


def build_case(numbers, branches, quiet=(), seed=0, idle=(), transformers=()):
    """The first bus is the slack; every other bus has load unless it is quiet."""
    rng = np.random.default_rng(seed)
    bus = np.array([[n, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for n in numbers], float)
    bus[:, 2:4] = rng.uniform(2, 10, (len(numbers), 2)) * ~np.isin(numbers, list(quiet))[:, None]
    bus[0, 1] = 3
    branch = np.zeros((len(branches), 13))
    branch[:, :2], branch[:, 10] = np.reshape(branches, (-1, 2)), 1
    branch[:, 2:5] = rng.uniform([0.005, 0.05, 0.01], [0.03, 0.15, 0.05], (len(branches), 3))
    branch[list(idle), 10], branch[list(transformers), 8] = 0, 0.98
    gen = np.array([[numbers[0], 0, 0, 999, -999, 1.02, 100, 1, 999, 0] + [0] * 11], float)
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch}


def random_case(rng, size):
    """A tree with a few more branches, which may be parallel, idle or transformers. An idle one may leave islands."""
    numbers = rng.choice(90, size, replace=False) + 1
    branches = [(numbers[n], numbers[rng.integers(n)]) for n in range(1, size)]
    branches += [tuple(rng.choice(numbers, 2, replace=False)) for _ in range(rng.integers(size // 2 + 2))]
    idle, transformers = (np.flatnonzero(rng.random(len(branches)) < share) for share in (0.07, 0.15))
    return build_case(numbers, branches, numbers[1:][rng.random(size - 1) < 0.4], rng.integers(999), idle, transformers)


class Oracle:
    """A PMU is (bus number, rows of the branches whose currents it measures)."""

    def __init__(self, case, zero_injection=False, injections=(), flows=()):
        """SCADA measures `injections` at buses and `flows` on rows."""
        self.injections, self.flows = list(injections), list(flows)
        self.case, self.numbers = case, case["bus"][:, 0].astype(int).tolist()
        self.ends = case["branch"][:, :2].astype(int).tolist()
        self.live = np.flatnonzero(case["branch"][:, 10] > 0).tolist()
        self.lines = [row for row in self.live if not case["branch"][row, 8:10].any()]
        generators = case["gen"][case["gen"][:, 7] > 0, 0]
        quiet = [int(row[0]) for row in case["bus"] if not row[2:4].any() and row[0] not in generators]
        self.quiet = quiet if zero_injection else []
        self.state = cache(self._state)

    def branches_at(self, bus):
        return tuple(row for row in self.live if bus in self.ends[row])

    def far(self, bus, row):
        return sum(self.ends[row]) - bus

    def full(self, buses):
        return [(bus, self.branches_at(bus)) for bus in buses]

    def row_of(self, one, other, circuit):
        return [row for row, ends in enumerate(self.ends) if set(ends) == {one, other}][circuit - 1]

    def read(self, plan):
        def rows(names):
            found = re.findall(r"I:(\d+)-(\d+)(?:#(\d+))?", names)
            return tuple(self.row_of(int(near), int(far), int(circuit or 1)) for near, far, circuit in found)

        return [(int(pmu.bus), rows(pmu.channels)) for pmu in plan.pmus.itertuples()]

    def admittances(self, branch):
        bus, branch = self.case["bus"].copy(), branch.copy()
        bus[:, 0] = np.arange(len(bus))
        branch[:, :2] = [[self.numbers.index(end) for end in ends] for ends in self.ends]
        return [matrix.toarray() for matrix in makeYbus(self.case["baseMVA"], bus, branch)]

    def _state(self, opened):
        branch = self.case["branch"].copy()
        branch[[] if opened is None else [opened], 10] = 0
        graph = nx.Graph([self.ends[row] for row in self.live if row != opened])
        graph.add_nodes_from(self.numbers)
        exact = self.admittances(branch)
        if self.injections or self.flows:  # powers give no absolute angle, which charging and taps would
            branch[:, [4, 8]] = 0
        return exact, self.admittances(branch), graph

    def matrix(self, pmus, admittances, no_voltage=None):
        rows = [np.eye(len(self.numbers))[self.numbers.index(bus)] for bus, _ in pmus if bus != no_voltage]
        rows += [admittances[1 + self.ends[row].index(bus)][row] for bus, branches in pmus for row in branches]
        return np.reshape(rows, (-1, len(self.numbers)))

    def observed(self, pmus, opened=None, no_voltage=None):
        admittances, differences, graph = self.state(opened)
        islands = nx.connected_components(graph)
        metered = [(bus, [row for row in rows if row != opened]) for bus, rows in pmus]
        watched = {bus for bus, rows in metered if rows or bus != no_voltage}
        trusted = [bus for island in islands if island & watched for bus in island if bus in self.quiet]
        balances = differences[0][[self.numbers.index(bus) for bus in trusted + self.injections]]
        equations = np.vstack([balances, differences[1][self.flows]])
        matrix = np.vstack([self.matrix(metered, admittances, no_voltage), equations, np.zeros(len(self.numbers))])
        free = np.abs(null_space(matrix, rcond=1e-11)).max(axis=1, initial=0)
        return {bus for bus, freedom in zip(self.numbers, free, strict=True) if freedom < 1e-9}

    def covered(self, pmus, opened=None, depth=0):
        graph = self.state(opened)[2]
        return {
            near
            for bus in self.observed(pmus, opened)
            for near in nx.single_source_shortest_path_length(graph, bus, depth)
        }

    def secure(self, pmus, survive, depth=0):
        buses = self.covered(pmus, depth=depth)
        for lost in range(len(pmus)) if "pmu" in survive else ():
            buses &= self.covered(pmus[:lost] + pmus[lost + 1 :], depth=depth) if buses else buses
        for row in self.live if "branch" in survive else ():
            buses &= self.covered(pmus, row, depth) if buses else buses
        return buses

    def redundancy(self, pmus, scope):
        return sum(len({bus, *(self.far(bus, row) for row in rows)} & scope) for bus, rows in pmus)

    def name(self, row):
        one, other = self.ends[row]
        return f"{one}-{other}#{sum(set(ends) == {one, other} for ends in self.ends[: row + 1])}"

    def equation_25(self, pmus):
        """The buses that follow rules (b) and (c), and the lines that follow (a) between two of those."""
        buses = {bus for bus, _ in pmus}
        for bus in set(self.numbers) - buses:
            watchers = {near for near, rows in pmus for row in rows if self.far(near, row) == bus}
            if len(watchers) >= 2 and len({self.far(bus, row) for row in self.branches_at(bus)}) != 2:
                buses.add(bus)
        measured = {row for _, rows in pmus for row in rows}
        return buses, [row for row in self.lines if row in measured and set(self.ends[row]) <= buses]
