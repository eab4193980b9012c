"""A tap changer moves. The value is the change of the log ratio."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.unknowns.base import Boosts, Drift, NetworkDrift, OperatingPoints
from pmu_quality.joint.unknowns.step import Steps
from pmu_quality.joint.unknowns.tap import LEAST_TAP_CHANGE, transformer_ports
from pmu_quality.network.admittance import branch_matrices
from pmu_quality.verdicts.branches import branch_title


class TapSteps(Steps, NetworkDrift):
    name, event = "tap step", "tap"
    least_size, usual_size, chance = LEAST_TAP_CHANGE, 0.015, 0.3

    @classmethod
    def items_near(cls, metered: MeteredNetwork, buses: Ints) -> Ints:
        return metered.branches_at(buses, metered.transformers)

    @property
    def nodes(self) -> Ints:
        return self.metered.branch_nodes(self.items)

    @cached_property
    def reading(self) -> Sparse:
        return self.metered.end_reading(self.items)

    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        """The admittances between the ends go with 1 / ratio, and the from end's own with its square."""
        phases = self.metered.phases
        total = self.whole_course(course.real)[:, None]
        once, twice = -special.exprel(-total), -2 * special.exprel(-2 * total)
        ports, ends = transformer_ports(slices.network, self.items, phases), slices.end_voltages(self.items)
        near, far = ends[:, :phases], ends[:, phases:]
        at_near = ports[:, 0, 0] @ near * twice + ports[:, 0, 1] @ far * once
        return np.concatenate([at_near, ports[:, 1, 0] @ near * once], axis=1)

    def on_columns(self, values: Floats, slices: Callable[[], OperatingPoints], weights: Complexes) -> Drift:
        """With the slopes at the steady tap, as H has them. Else the tap's level would seem to differ from a VT's."""
        points, phases, course = slices(), self.metered.phases, self.courses.of(values)
        currents = self.currents(course, points) * course[:, None]
        voltages = branch_matrices(points.network, phases)[0][self.items] @ currents[:, phases:]
        boosted = replace(points, boosts=(Boosts(self.items, voltages),))
        slopes = super().on_columns(np.zeros_like(values), lambda: boosted, weights).slopes
        ports = transformer_ports(points.network, self.items, phases)[:, :, 1].reshape(-1, 2 * phases, phases)
        boosts = Boosts(self.items, voltages @ weights)
        effect = slopes.reading @ (currents @ weights).reshape(-1, weights.shape[1])
        driven = slopes.reading @ (ports @ boosts.voltages).reshape(-1, weights.shape[1])
        return Drift(effect, slopes, (boosts,), driven)

    def title(self, number: int) -> str:
        return f"the tap of {branch_title(self.metered.network, self.items[number])}"

    def described(self, number: int, values: Floats) -> tuple[str, float, str]:
        network, row = self.metered.network, self.items[number]
        before = abs(network.tap[row]) * np.exp(self.level_before(number, values)[0])
        change = float(np.expm1(values[number, 0]))
        note = f"{self.title(number)} moved {'up' if change > 0 else 'down'} by {100 * abs(change):.2f} %"
        return network.branch_name(row), float(before * change), note
