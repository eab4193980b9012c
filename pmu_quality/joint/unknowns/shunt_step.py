"""A reactor or capacitor is switched, on a line or at a bus. The value is its susceptance in ordinary currents."""

from functools import cached_property

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.unknowns.base import NetworkDrift, OperatingPoints
from pmu_quality.joint.unknowns.step import Steps
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.verdicts.branches import branch_title

_END_SHARES = np.array([[0.5, 0.5], [1, 0], [0, 1]])


class _ShuntSteps(Steps, NetworkDrift):
    event = "shunt"
    least_size, usual_size, chance = 0.02, 0.5, 0.1

    def _described(self, number: int, values: Floats, item: str) -> tuple[str, float, str]:
        mvar = float(values[number, 0] * self.metered.current_scale * self.metered.network.base_mva)
        cause = (
            "a capacitor was switched in or a reactor out"
            if mvar > 0
            else "a reactor was switched in or a capacitor out"
        )
        return item, mvar, f"{self.title(number)} changed by {mvar:+.3g} Mvar: {cause}"


class LineShuntSteps(_ShuntSteps):
    """An item is 3 * row + the place in _END_SHARES: at both ends, at the from end or at the to end."""

    name = "line shunt step"

    @classmethod
    def items_near(cls, metered: MeteredNetwork, buses: Ints) -> Ints:
        rows = metered.branches_at(buses, np.intersect1d(metered.branches, metered.network.lines))
        return np.asarray((3 * rows[:, None] + np.arange(3)).ravel())

    @property
    def nodes(self) -> Ints:
        return self.metered.branch_nodes(self.items // 3)

    @cached_property
    def reading(self) -> Sparse:
        return self.metered.end_reading(self.items // 3)

    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        shares = np.repeat(_END_SHARES[self.items % 3], self.metered.phases, axis=1)
        return np.asarray(1j * self.metered.current_scale * shares[..., None] * slices.end_voltages(self.items // 3))

    def title(self, number: int) -> str:
        network, (row, place) = self.metered.network, divmod(int(self.items[number]), 3)
        end = f" at bus {network.bus_numbers[terminal_buses(network)[row, place - 1]]}" if place else ""
        return f"the shunt of {branch_title(network, row)}{end}"

    def described(self, number: int, values: Floats) -> tuple[str, float, str]:
        return self._described(number, values, self.metered.network.branch_name(self.items[number] // 3))


class BusShuntSteps(_ShuntSteps):
    """An item is a bus. Its shunt shows only where the injection is measured, or taken as zero."""

    name = "bus shunt step"

    @classmethod
    def items_near(cls, metered: MeteredNetwork, buses: Ints) -> Ints:
        return np.intersect1d(buses, metered.metering.bus[metered.metering.is_injection])

    @property
    def nodes(self) -> Ints:
        return self.items

    @cached_property
    def reading(self) -> Sparse:
        return self.metered.injection_reading(self.items)

    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        return 1j * self.metered.current_scale * slices.bus_voltages(self.items)

    def title(self, number: int) -> str:
        return f"the shunt at bus {self.metered.network.bus_numbers[self.items[number]]}"

    def described(self, number: int, values: Floats) -> tuple[str, float, str]:
        return self._described(number, values, str(self.metered.network.bus_numbers[self.items[number]]))
