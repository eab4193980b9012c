"""What a kind of unknown must say of itself. The solver, the search and the verdicts know no more than this."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Array, Bools, Complexes, Floats, Ints, Sparse
from pmu_quality.estimation.least_squares import scale_rows
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.priors import Prior, Spread
from pmu_quality.joint.sheet import Estimates, Limits, Sheet
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.screening.timeline import Timeline

_LEAST_SIGNAL_TO_NOISE = 10.0


class Boosts(NamedTuple):
    """Voltages in series with branches, at their to ends: what a tap that has moved adds to the steady network.

    The readings less what varies hold a current that such a voltage would drive, and that never flowed. Slopes must
    leave it out, or it would seem to tell of the branch's impedance and its CTs.
    """

    rows: Ints
    voltages: Complexes  # [member, phase, point]


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """The fitted network in several states: one for each column, or one for each slice of time."""

    network: Network
    gains: Complexes
    voltages: Complexes  # [bus * phases + phase, point]
    in_service: Bools  # [branch, point]
    boosts: tuple[Boosts, ...] = ()

    def end_voltages(self, rows: Ints) -> Complexes:
        """[branch, end * phases + phase, point]; zero while the branch is open."""
        by_bus = self.voltages.reshape(self.network.bus_count, -1, self.voltages.shape[1])
        ends = by_bus[terminal_buses(self.network)[rows]].reshape(len(rows), 2 * by_bus.shape[1], by_bus.shape[2])
        for boosts in self.boosts:
            places, members = np.nonzero(rows[:, None] == boosts.rows)
            np.add.at(ends[:, by_bus.shape[1] :], places, boosts.voltages[members])
        return np.asarray(ends * self.in_service[rows, None])

    def bus_voltages(self, buses: Ints) -> Complexes:
        """[bus, phase, point]."""
        return np.asarray(self.voltages.reshape(self.network.bus_count, -1, self.voltages.shape[1])[buses])


class Slopes(NamedTuple):
    """Derivatives of the readings, through sources: currents or readings that each belong to one member."""

    reading: Sparse  # [channel, source]
    member: Ints  # per source
    values: Complexes  # [source, width, column]


def terminal_slopes(metered: MeteredNetwork, rows: Ints, gains: Complexes, currents: Complexes) -> Slopes:
    """From the [branch, width, end * phases + phase, column] derivatives of the currents into these branches."""
    terminals = metered.terminals(rows)
    reading = scale_rows(metered.end_reading(rows), gains)
    values = currents.swapaxes(1, 2).reshape(terminals.size, currents.shape[1], currents.shape[3])
    return Slopes(reading, np.repeat(np.arange(len(rows)), terminals.shape[1]), values)


@dataclass(frozen=True, eq=False)
class Unknown(ABC):
    """A kind of unknown, with all its members. Their values are [member, width], and all zeros is the case."""

    name: ClassVar[str]
    metered: MeteredNetwork

    @property
    @abstractmethod
    def nodes(self) -> Ints:
        """Where each member lives, among the nodes of the metered network."""

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def prior(self, limits: Limits) -> Prior: ...

    @abstractmethod
    def title(self, number: int) -> str:
        """The member in a sentence such as "explained equally well by an error in …"."""

    def channels_of(self, number: int) -> Ints:
        """The channels that are in error if this member is."""
        return np.zeros(0, np.int64)

    def gain_slopes(self, at: Ints | None) -> Sparse | None:
        """[channel, parameter]: its share in the complex log gain of each channel, if it has one.

        `at` gives a slice for each channel. Without it, the gain is the one to report: at the channel's typical
        magnitude, after its last step.
        """
        return None

    def matters(self, number: int, values: Floats, limits: Limits) -> bool:
        """A member with these values would be a finding, were it certain."""
        if len(channels := self.channels_of(number)) == 0 or (slopes := self.gain_slopes(None)) is None:
            return False
        errors = slopes[channels][:, number * self.width : (number + 1) * self.width] @ values
        return bool((2 * limits.channels[channels] + 0.002 < np.abs([errors.real, errors.imag]).T).any())

    def report(self, estimates: Estimates, sheet: Sheet) -> None:  # noqa: B027 (most kinds are only a nuisance)
        """Write what was found into the sheet, from which the tables are made."""


class Steady(Unknown):
    """The same throughout the recording: part of the network, or a factor on channels by `gain_slopes`."""

    def applied_to(self, network: Network, values: Floats) -> Network:
        return network

    @abstractmethod
    def slopes(self, values: Floats, columns: OperatingPoints, readings: Complexes) -> Slopes:
        """`readings` are [channel, column]."""

    def after_rough_step(self, values: Floats, step: Floats, stepped: Floats) -> Floats:
        """Where a large step leads, if that is not simply `stepped`."""
        return stepped


class Factor(Steady):
    """Each member multiplies some channels by exp(values · parts)."""

    @property
    @abstractmethod
    def parts(self) -> Complexes: ...

    @abstractmethod
    def membership(self) -> Sparse:
        """[channel, member]: 1 where the member multiplies the channel."""

    @property
    def width(self) -> int:
        return len(self.parts)

    def channels_of(self, number: int) -> Ints:
        return np.asarray(self._links.row[self._links.col == number], np.int64)

    def gain_slopes(self, at: Ints | None) -> Sparse:
        return self._log_gains

    def slopes(self, values: Floats, columns: OperatingPoints, readings: Complexes) -> Slopes:
        channels, count = self._links.row, self._links.nnz
        reading = sparse.csr_array((np.ones(count), (channels, np.arange(count))), shape=(len(readings), count))
        return Slopes(reading, self._links.col, self.parts[:, None] * readings[channels, None])

    @cached_property
    def _links(self) -> sparse.coo_array:
        links = scale_rows(self.membership(), 1.0 * self.metered.has_signal)
        links.eliminate_zeros()
        return links.tocoo()

    @cached_property
    def _log_gains(self) -> Sparse:
        return sparse.csr_array(sparse.kron(self._links, self.parts[None], format="csr"), dtype=complex)


def drift_spread(name: str, plausible: float) -> Spread:
    """Only a few of the members may drift, and that is ordinary too."""
    return Spread(name, plausible, least_outlier=5 * plausible)


class Drift(NamedTuple):
    """A varying kind's effect on the columns, and its derivatives."""

    effect: Complexes
    slopes: Slopes
    boosts: tuple[Boosts, ...] = ()
    boosted_readings: Complexes | float = 0.0  # [channel, column]: what the boosts add


@dataclass(frozen=True, eq=False)
class Varying(Unknown):
    """Adds to the readings something that changes with time. It is taken off each slice before the fit."""

    timeline: Timeline

    def moments(self, number: int) -> list[int]:
        """Slices at which this member, if at fault, may take a channel farther out of its class than is reported."""
        return []

    def unreliable_slices(self, values: Floats) -> Ints:
        """Those that cannot be corrected for these values."""
        return np.zeros(0, np.int64)

    @abstractmethod
    def on_slices(self, values: Floats, slices: Callable[[], OperatingPoints]) -> Complexes:
        """[channel, slice]. The voltages of all slices are costly, so they are only worked out when asked for."""

    @abstractmethod
    def on_columns(self, values: Floats, slices: Callable[[], OperatingPoints], weights: Complexes) -> Drift: ...


class Courses(NamedTuple):
    """Real functions of time. A member's course is the sum of its values times these, its own ones first."""

    own: Floats  # [member, function, slice]
    shared: Floats  # [function, slice]
    turning: bool = False  # each function has two values, for the real and the imaginary part of the course

    @classmethod
    def each(cls, own: Floats, turning: bool = False) -> Self:
        return cls(own, np.zeros((0, own.shape[2])), turning)

    @classmethod
    def common(cls, members: int, shared: Floats, turning: bool = False) -> Self:
        return cls(np.zeros((members, 0, shared.shape[1])), shared, turning)

    @property
    def width(self) -> int:
        return int(self.own.shape[1] + self.shared.shape[0]) * (1 + self.turning)

    def of(self, values: Floats) -> Array:
        """[member, slice]."""
        count = self.own.shape[1]

        def summed(part: Floats) -> Floats:
            return np.asarray(np.einsum("mf,mfs->ms", part[:, :count], self.own) + part[:, count:] @ self.shared)

        return summed(values[:, ::2]) + 1j * summed(values[:, 1::2]) if self.turning else summed(values)

    def at(self, members: Ints, slices: Ints) -> Complexes:
        """[pair, width] for pairs of a member and a slice."""
        return self._by_value(np.hstack([self.own[members, :, slices], self.shared[:, slices].T]))

    def projected(self, signals: Complexes, member: Ints, weights: Complexes) -> Complexes:
        """[source, width, column] from [source, slice] signals."""
        own = [(signals * self.own[member, index]) @ weights for index in range(self.own.shape[1])]
        mixed = (self.shared.T[:, :, None] * weights[:, None]).reshape(len(weights), -1)
        shared = (signals @ mixed).reshape(len(signals), len(self.shared), weights.shape[1])
        return self._by_value(np.concatenate([*(one[:, None] for one in own), shared], axis=1))

    def _by_value(self, by_function: Array) -> Complexes:
        if not self.turning:
            return np.asarray(by_function, complex)
        return np.stack([by_function, 1j * by_function], axis=2).reshape(len(by_function), -1, *by_function.shape[2:])


def drift_of(slopes: Slopes, values: Floats) -> Drift:
    """For an effect that is its slopes times the values."""
    return Drift(slopes.reading @ np.einsum("swk,sw->sk", slopes.values, values[slopes.member]), slopes)


class InstrumentDrift(Varying):
    """Each member is a channel, whose true reading is the recorded one times 1 − course. That is exact at any size."""

    @property
    @abstractmethod
    def channels(self) -> Ints: ...

    @property
    @abstractmethod
    def courses(self) -> Courses: ...

    @property
    def nodes(self) -> Ints:
        return self.metered.channel_nodes(self.channels)

    @property
    def width(self) -> int:
        return self.courses.width

    def title(self, number: int) -> str:
        return str(self.metered.metering.channels[self.channels[number]])

    def channels_of(self, number: int) -> Ints:
        return self.channels[number : number + 1]

    def on_slices(self, values: Floats, slices: Callable[[], OperatingPoints]) -> Complexes:
        return np.asarray(self._reading @ self.courses.of(values) * self.timeline.values)

    def on_columns(self, values: Floats, slices: Callable[[], OperatingPoints], weights: Complexes) -> Drift:
        if self._projected.get("weights") is not weights:
            signals, members = self.timeline.values[self.channels], np.arange(len(self.channels))
            self._projected.update(weights=weights, values=self.courses.projected(signals, members, weights))
        return drift_of(Slopes(self._reading, np.arange(len(self.channels)), self._projected["values"]), values)

    def clear_of_noise(self, channels: Ints) -> Ints:
        """Those of these channels that may have a course which follows their reading. Else it would fit the noise."""
        return np.asarray(channels[self.timeline.signal_to_noise[channels] > _LEAST_SIGNAL_TO_NOISE])

    def by_channel(self, slopes: Complexes) -> Sparse:
        """[channel, parameter] from [member, width]."""
        places = np.repeat(self.channels, self.width), np.arange(slopes.size)
        return sparse.csr_array((slopes.ravel(), places), shape=(len(self.metered.metering), slopes.size))

    @cached_property
    def _reading(self) -> Sparse:
        count = len(self.channels)
        shape = len(self.metered.metering), count
        return sparse.csr_array((np.ones(count), (self.channels, np.arange(count))), shape=shape)

    @cached_property
    def _projected(self) -> dict[str, Complexes]:
        """The slopes depend on the weights alone, and a fit keeps its weights."""
        return {}


class NetworkDrift(Varying):
    """Each member drives currents in the network, in proportion to its course."""

    @property
    @abstractmethod
    def courses(self) -> Courses: ...

    @property
    @abstractmethod
    def reading(self) -> Sparse:
        """[channel, member * sources + source]."""

    @abstractmethod
    def currents(self, course: Complexes, slices: OperatingPoints) -> Complexes:
        """[member, source, slice]: the currents that these [member, slice] courses drive, over the courses."""

    @property
    def width(self) -> int:
        return self.courses.width

    def on_slices(self, values: Floats, slices: Callable[[], OperatingPoints]) -> Complexes:
        course = self.courses.of(values)
        currents = self.currents(course, slices()) * course[:, None]
        return np.asarray(scale_rows(self.reading, slices().gains) @ currents.reshape(-1, course.shape[1]))

    def on_columns(self, values: Floats, slices: Callable[[], OperatingPoints], weights: Complexes) -> Drift:
        currents = self.currents(self.courses.of(values), slices())
        member = np.repeat(np.arange(len(currents)), currents.shape[1])
        projected = self.courses.projected(currents.reshape(len(member), -1), member, weights)
        return drift_of(Slopes(scale_rows(self.reading, slices().gains), member, projected), values)
