"""The mutual reactance of two parallel circuits, over the geometric mean of their own.

While both are in service it is just part of their x, as it is in a case. It shows when one of them is opened.
"""

from functools import cached_property
from itertools import combinations

import numpy as np

from pmu_quality.arrays import Complexes, Ints, Sparse
from pmu_quality.joint.priors import Prior
from pmu_quality.joint.sheet import Limits
from pmu_quality.joint.unknowns.base import Courses, NetworkDrift, OperatingPoints
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.verdicts.branches import branch_title

_DEVIATION = 0.03


class Couplings(NetworkDrift):
    name = "coupling"

    @cached_property
    def pairs(self) -> Ints:
        """[member, 2] rows of lines between the same buses, of which one is switched during the recording."""
        network, states = self.metered.network, [set(rows) for rows in self.timeline.switched_rows]
        lines = np.intersect1d(self.metered.branches, network.lines)
        ends, switched = np.sort(terminal_buses(network), axis=1), set.union(*states) - set.intersection(*states)
        pairs = {
            pair
            for row in switched
            for pair in combinations(lines[(ends[lines] == ends[row]).all(axis=1)].tolist(), 2)
            if row in pair
        }
        return np.array(sorted(pairs), np.int64).reshape(-1, 2)

    @property
    def nodes(self) -> Ints:
        """Their from bus, whose voltage both of them read."""
        return np.asarray(self.metered.network.from_bus[self.pairs[:, 0]])

    @cached_property
    def courses(self) -> Courses:
        return Courses.common(len(self.pairs), np.ones((1, len(self.timeline))))

    @cached_property
    def reading(self) -> Sparse:
        return self.metered.series_reading(self.pairs.ravel())

    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        """To first order. Both circuits have the same voltage drop, so each gains the same current."""
        phases, impedance = self.metered.phases, slices.network.impedance[self.pairs]
        both = slices.in_service[self.pairs].all(axis=1, keepdims=True)
        ends = slices.end_voltages(self.pairs.ravel())
        drops = (ends[:, :phases] - ends[:, phases:]).reshape(len(self.pairs), 2 * phases, -1)
        factor = -1j * np.sqrt(np.abs(impedance.imag.prod(axis=1))) / impedance.prod(axis=1)
        return np.asarray(factor[:, None, None] * drops * both)

    def prior(self, limits: Limits) -> Prior:
        return Prior(variance=_DEVIATION**2)

    def title(self, number: int) -> str:
        return f"the coupling of {branch_title(self.metered.network, self.pairs[number, 0])}"
