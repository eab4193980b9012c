"""What the user asks of the planner, checked against the case."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.errors import InputError, raise_problems
from pmu_quality.network.model import Network
from pmu_quality.prose import counted, listed

OBSERVE, IDENTIFY, DISTINGUISH, REVENUE_METER = GOALS = ("observe", "identify", "distinguish", "revenue-meter")
PMU, BRANCH = "pmu", "branch"
SOURCE = "the request"


@dataclass(frozen=True, eq=False)
class Request:
    """Buses are positions in the network."""

    goal: str
    zero_injection: tuple[int, ...]
    survive: tuple[str, ...]
    max_channels: int | None
    existing: Mapping[int, int]  # bus: how many PMUs it has
    exclude: frozenset[int]
    costs: Floats  # of one new PMU, per bus
    budget: float | None
    notices: tuple[str, ...]

    @classmethod
    def checked(
        cls,
        network: Network,
        *,
        goal: str,
        zero_injection: bool | Iterable[int],
        survive: str | Iterable[str] | None,
        max_channels: int | None,
        existing: Iterable[int] | None,
        exclude: Iterable[int] | None,
        costs: Mapping[int, float] | None,
        budget: float | None,
    ) -> Self:
        """Raises InputError for an option that is malformed, or that contradicts another."""
        if not network.bus_in_service.any():
            raise InputError("every bus of the case is isolated (type 4). Put the buses to be observed in service.")
        installed = live_buses(network, existing, "existing")
        barred = frozenset(bus_positions(network, exclude, "exclude"))
        if both := sorted(barred.intersection(installed)):
            raise InputError(
                f"bus {listed(network.bus_numbers[both])} is both existing and excluded. Leave it out of one list."
            )
        quiet = _zero_injection_buses(network, zero_injection)
        counts = Counter(installed if max_channels else set(installed))
        prices = _prices(network, costs)
        notices = []
        if loaded := [bus for bus in quiet if network.load[bus] != 0 or network.has_generator[bus]]:
            notices.append(
                f"Bus {listed(network.bus_numbers[loaded])} has load or generation in the case, "
                "but is taken as zero-injection, as asked."
            )
        sites = np.setdiff1d(np.flatnonzero(network.bus_in_service), [*barred, *installed])
        if costs is not None and (unpriced := np.setdiff1d(network.bus_numbers[sites], list(costs))).size:
            notices.append(
                f"A PMU costs 1 at {counted(len(unpriced), 'bus', 'buses')} with no cost: {listed(unpriced)}."
            )
        if installed and max_channels:
            notices.append("The plan chooses the channels of the existing PMUs too, so they may need rewiring.")
        return cls(goal, quiet, _contingencies(survive), max_channels, counts, barred, prices, budget, tuple(notices))


def check_options(options: Mapping[str, Any]) -> None:
    """The options that do not depend on the case; those that are None were not given."""
    problems = []
    if options["goal"] not in GOALS:
        problems.append(f"there is no goal {options['goal']!r}. Use one of {listed(GOALS)}.")
    for name, kind, zero_allowed, wanted in (
        ("max_channels", Integral, False, "a whole number of branch currents, 1 or more"),
        ("frames", Integral, False, "a whole number, 1 or more"),
        ("budget", Real, True, "an amount of 0 or more"),
        ("noise", Real, False, "a fraction above 0, such as 0.0003"),
        ("time_limit", Real, False, "a number of seconds above 0"),
        ("kv", Real, False, "a voltage level above 0"),
    ):
        value = options[name]
        if value is None and name not in ("frames", "noise"):
            continue
        if not (_is_amount(value) and isinstance(value, kind) and (zero_allowed or value != 0)):
            problems.append(f"{name.replace('_', '-')} is {value!r}. Give {wanted}.")
    raise_problems(problems, SOURCE)
    raise_problems(list(_meaningless(options)), SOURCE)


def _meaningless(options: Mapping[str, Any]) -> Iterator[str]:
    def given(*names: str) -> list[str]:
        return [name.replace("_", "-") for name in names if options[name] is not None and options[name] is not False]

    if options["goal"] == REVENUE_METER:
        for name in given("zero_injection", "survive", "max_channels", "costs", "budget", "check"):
            yield f"{name} is about PMUs, but revenue-meter ranks the places for one meter. Leave {name} out."
        return
    for name in given("kv", "recording", "betweenness"):
        yield f"{name} is about the revenue meter. Leave it out, or choose the goal revenue-meter."
    if given("check"):
        for name in given("max_channels", "budget"):
            yield (
                f"{name} limits a new plan, but check takes the PMUs as they are listed. "
                "Leave one out, or give the PMUs as existing."
            )


def bus_positions(network: Network, numbers: Iterable[int] | None, option: str) -> list[int]:
    if numbers is None:
        return []
    given: list[Any] = list(numbers) if isinstance(numbers, Iterable) and not isinstance(numbers, str) else [None]
    if not all(_is_amount(number) and number == int(number) and number < 2**63 for number in given):
        raise InputError(f"{option} is not a list of bus numbers: {numbers!r:.80}. Give one such as [2, 6, 9].")
    return list(network.require_buses(given, option).tolist())


def live_buses(network: Network, numbers: Iterable[int] | None, option: str) -> list[int]:
    buses = bus_positions(network, numbers, option)
    if idle := [bus for bus in buses if not network.bus_in_service[bus]]:
        raise InputError(
            f"{option}: bus {listed(network.bus_numbers[idle])} is isolated (type 4) in the case. "
            "Leave it out, or put it in service."
        )
    return buses


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf


def _zero_injection_buses(network: Network, asked: bool | Iterable[int] | None) -> tuple[int, ...]:
    if isinstance(asked, bool | np.bool_):
        quiet = network.bus_in_service & (network.load == 0) & ~network.has_generator
        return tuple(np.flatnonzero(quiet & asked).tolist())
    return tuple(sorted(set(live_buses(network, asked, "zero-injection"))))


def _contingencies(survive: str | Iterable[str] | None) -> tuple[str, ...]:
    if survive is None:
        return ()
    kinds = list(survive) if isinstance(survive, Iterable) and not isinstance(survive, str) else [survive]
    if unknown := [kind for kind in kinds if kind not in (PMU, BRANCH)]:
        raise InputError(f"survive is {unknown[0]!r}. Use pmu, branch, or both.")
    return tuple(kind for kind in (PMU, BRANCH) if kind in kinds)


def _prices(network: Network, costs: Mapping[int, float] | None) -> Floats:
    prices = np.ones(network.bus_count)
    if costs is None:
        return prices
    if not isinstance(costs, Mapping):
        raise InputError(f"costs is a {type(costs).__name__}. Give a dict from bus number to cost, such as {{2: 1.5}}.")
    buses = bus_positions(network, list(costs), "costs")
    remedy = "Give an amount of 0 or more, or exclude the bus."
    raise_problems(
        [f"bus {bus} costs {cost}. {remedy}" for bus, cost in costs.items() if not _is_amount(cost)], "costs"
    )
    prices[buses] = list(costs.values())
    return prices
