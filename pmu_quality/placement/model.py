"""The variables of the placement problem, and the expressions from which its rules are built."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo

from pmu_quality.placement.request import PMU
from pmu_quality.placement.room import dealt, room_at, with_spare_channels_used
from pmu_quality.placement.topology import Pmu
from pmu_quality.placement.verdict import Problem

Term: TypeAlias = Any  # a Pyomo variable or expression, or a number


@dataclass(frozen=True, eq=False)
class Slot:
    """A PMU that the plan may have. One with channels enough for its bus measures every branch when it is there."""

    bus: int
    existing: bool
    present: Term
    measures: dict[int, Term]  # per terminal


class Model:
    """Without a budget every target is the number 1; with one it is a binary variable that says "covered"."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.topology, self.request = problem, problem.topology, problem.request
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.choices = pyo.VarList(domain=pyo.Binary)
        self.pyomo.shares = pyo.VarList(bounds=(0, 1))
        self.pyomo.rules = pyo.ConstraintList()
        # Unless a PMU may fail, it does not matter which PMU of a bus measures what. Then the first one stands for
        # the channels of all, which spares the solver many equivalent answers.
        self.pools_channels = PMU not in self.request.survive
        self.slots_at = {bus: self._slots(bus) for bus in self.topology.buses}
        self.slots = [slot for slots in self.slots_at.values() for slot in slots]
        self.scope = sorted(self.request.scope)
        self.covered = self._targets(self.scope)
        self.secure = self._targets(self.scope) if self.request.survive else self.covered
        self.measured = self._targets(list(range(len(self.request.measure))))
        self.covered_line = self._targets(problem.lines.tolist())
        tariff = self.request.prices
        unpaid = {tariff.site_of[slot.bus] for slot in self.slots} - {
            tariff.site_of[bus] for bus in self.request.existing
        }
        self.opened = {site: self.pyomo.choices.add() for site in sorted(unpaid) if tariff.site[site] > 0}
        prices = np.append(tariff.pmu[[slot.bus for slot in self.slots]], tariff.site[list(self.opened)])
        # HiGHS's tolerances are absolute, so the cheapest PMU costs it 1 whatever the currency.
        self.cost_unit = float(max(prices[prices > 0].min(), prices.max() / 1e9)) if prices.any() else 1.0

    def require(self, rule: Term) -> None:
        if rule is not True:
            self.pyomo.rules.add(rule)

    def share(self) -> Term:
        """A new variable between 0 and 1."""
        return self.pyomo.shares.add()

    def choice(self) -> Term:
        """A new variable that is 0 or 1."""
        return self.pyomo.choices.add()

    def reach(self, bus: int) -> list[int]:
        """The buses of which one has to be observed for this one to be covered."""
        return self.topology.around([bus], self.request.depth)

    def has_pmu(self, bus: int) -> Term:
        return self.slots_at[bus][0].present if self.slots_at[bus] else 0

    def measuring(self, terminals: Iterable[int]) -> list[Term]:
        """A variable for each PMU that could measure each of these terminals."""
        return [slot.measures[terminal] for terminal in terminals for slot in self._takers(terminal)]

    def seeing(self, buses: Sequence[int], without_branch: int | None = None) -> list[list[Term]]:
        """For each PMU that could see one of these buses directly, the variables that would make it do so."""
        ways: dict[Slot, list[Term]] = defaultdict(list)
        for terminal in (far for bus in buses for far in self.topology.toward(bus) if far // 2 != without_branch):
            for slot in self._takers(terminal):
                ways[slot].append(slot.measures[terminal])
        ways |= {slot: [slot.present] for bus in buses for slot in self.slots_at[bus]}
        return list(ways.values())

    def any_of(self, variables: Iterable[Term]) -> Term:
        """At most 1, and 0 if all the variables are."""
        variables = distinct(variables)
        if len(variables) <= 1:
            return sum(variables)
        either = self.share()
        self.require(either <= sum(variables))
        return either

    def cost(self) -> Term:
        pmu, site = (
            (prices / self.cost_unit).tolist() for prices in (self.request.prices.pmu, self.request.prices.site)
        )
        devices = pyo.quicksum(pmu[slot.bus] * slot.present for slot in self.slots if not slot.existing)
        return devices + pyo.quicksum(site[number] * opened for number, opened in self.opened.items())

    def redundancy(self) -> Term:
        return pyo.quicksum(self.any_of(ways) for bus in self.scope for ways in self.seeing([bus]))

    def chosen(self) -> list[Pmu]:
        """The PMUs of the solver's last answer."""
        pmus = []
        for bus, slots in self.slots_at.items():
            present = [slot for slot in slots if slot.existing or is_set(slot.present)]
            wired = [tuple(terminal for terminal, on in slot.measures.items() if is_set(on)) for slot in present]
            if self.pools_channels and present:
                wired = dealt(self.topology, wired[0], len(present))
            pmus += [Pmu(bus, terminals, slot.existing) for slot, terminals in zip(present, wired, strict=True)]
        return with_spare_channels_used(self.topology, self.request.max_channels, pmus)

    def _takers(self, terminal: int) -> list[Slot]:
        return [slot for slot in self.slots_at[self.topology.near[terminal]] if slot.measures]

    def _slots(self, bus: int) -> list[Slot]:
        terminals, room = self.topology.terminals_at[bus], room_at(self.topology, self.request, bus)
        slots = []
        for number in range(room):
            present, existing = self.pyomo.choices.add(), number < self.request.existing.get(bus, 0)
            present.setlb(int(existing))
            own = [] if self.pools_channels and number else terminals
            measures = {terminal: present if room == 1 else self.pyomo.choices.add() for terminal in own}
            slots.append(Slot(bus, existing, present, measures))
        return slots

    def _targets(self, keys: list[int]) -> dict[int, Term]:
        return {key: 1 if self.request.budget is None else self.pyomo.choices.add() for key in keys}


def distinct(variables: Iterable[Term]) -> list[Term]:
    return list({id(variable): variable for variable in variables}.values())


def is_set(target: Term) -> bool:
    """A variable that no rule mentions has no value."""
    return bool((target if isinstance(target, int) else target.value or 0) > 0.5)
