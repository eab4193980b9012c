"""How the signals of one file become channels in per unit."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple, Self

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.formats.assembly.maps import ChannelMap, MapRow, allowed_units
from pmu_quality.formats.bytes_in import misreadings
from pmu_quality.formats.log import Log, quoted
from pmu_quality.formats.readers.signal_names import native_column
from pmu_quality.formats.readers.signals import Signal, belongs_to
from pmu_quality.formats.text.spelling import folded
from pmu_quality.network.model import Network
from pmu_quality.prose import listed
from pmu_quality.recording.channel import Channel

_DATA_ERROR, _SYNC_LOST = 0xC000, 0x2000  # bits of STAT. The trigger and the other bits say nothing against a sample.


class Use(NamedTuple):
    """A row of the map, and the position of the signal that it names."""

    row: MapRow
    place: int


class Flag(NamedTuple):
    column: int
    unit: str
    channels: list[int]


@dataclass(frozen=True, eq=False)
class Binding:
    """`columns` count among the signals at the positions `wanted`."""

    channels: tuple[Channel, ...]
    wanted: Ints
    columns: Ints  # [channel, 2]: magnitude and angle, or real and imaginary part
    factors: Floats  # [channel, 2], to per unit and radians
    is_polar: Bools
    units: list[tuple[str, str]]
    flags: list[Flag]
    sources: dict[Channel, str]  # the name of each channel's first column

    @classmethod
    def make(cls, signals: Sequence[Signal], uses: Sequence[Use], network: Network | None, log: Log) -> Self:
        phasors = _phasors(signals, uses, log)
        bases = _Bases(network, log)
        units = [tuple(_unit(use, signals[use.place], log) for use in pair) for pair in phasors.values()]
        factors = [
            [use.row.scale * bases.factor(channel, unit) for use, unit in zip(pair, pair_units, strict=True)]
            for (channel, pair), pair_units in zip(phasors.items(), units, strict=True)
        ]
        bases.report()
        places = np.array([[use.place for use in pair] for pair in phasors.values()], np.int64).reshape(-1, 2)
        flags = _flags(signals, uses, list(phasors), places[:, 0].tolist())
        wanted = np.union1d(places, [flag.column for flag in flags]).astype(np.int64)
        return cls(
            tuple(phasors),
            wanted,
            np.searchsorted(wanted, places),
            np.array(factors, float).reshape(-1, 2),
            np.array([pair[0].row.part == "mag" for pair in phasors.values()], bool),
            [(first, second) for first, second in units],
            [flag._replace(column=int(np.searchsorted(wanted, flag.column))) for flag in flags],
            {channel: signals[pair[0].place].name for channel, pair in phasors.items()},
        )

    def phasors(self, raw: Floats) -> tuple[Complexes, dict[str, Bools]]:
        """[frame, channel] values, and by reason the samples that were there but are rejected."""
        first, second = raw[:, self.columns[:, 0]], raw[:, self.columns[:, 1]] * self.factors[:, 1]
        faults = {"negative magnitude": (first < 0) & self.is_polar}  # such as -9999 for a gap
        first *= self.factors[:, 0]
        second[(first == 0) & self.is_polar] = 0  # an open line has no angle, and needs none
        values = np.empty(first.shape, complex)
        values.real, values.imag = first * np.cos(second), first * np.sin(second)
        if not self.is_polar.all():
            values[:, ~self.is_polar] = (first + 1j * second)[:, ~self.is_polar]
        for flag in self.flags:
            for reason, frames in flagged(raw[:, flag.column], flag.unit).items():
                if frames.any():
                    faults.setdefault(reason, np.zeros(values.shape, bool))[:, flag.channels] |= frames[:, None]
        present, rejected = np.isfinite(values), {}
        for reason, faulty in faults.items():
            if (faulty := faulty & present).any():
                rejected[reason] = faulty
                present &= ~faulty
        values[~present] = np.nan
        return values, rejected


def flagged(flags: Floats, unit: str) -> dict[str, Bools]:
    """By reason, the frames that a status column rejects."""
    if unit:
        return {"flagged by the PMU": np.isfinite(flags) & ((flags != 0) == (unit == "bad"))}
    words = np.nan_to_num(np.mod(flags, 2**16)).astype(np.int64)
    return {"invalid data (STAT)": words & _DATA_ERROR != 0, "lost synchronisation (STAT)": words & _SYNC_LOST != 0}


def native_uses(signals: Sequence[Signal], log: Log) -> list[Use]:
    uses, others = [], []
    for place, signal in enumerate(signals):
        if native := native_column(signal.name):
            uses.append(Use(MapRow(signal.name, *native, signal.unit), place))
        else:
            others.append(quoted(signal.name))
    if uses and others:
        log.notice(f"left out, as not named like V:30:pos:mag: {listed(others, 5)}.")
    return uses


def mapped_uses(signals: Sequence[Signal], channel_map: ChannelMap, path: PurePath, log: Log) -> list[Use]:
    """The rows of the map that this file has a column for. A name counts before a number."""
    named: dict[str, list[int]] = {}
    for place, signal in enumerate(signals):
        for name in {folded(name) for name in (signal.name, *signal.aliases, *signal.name.split("] ", 1)[1:])}:
            named.setdefault(name, []).append(place)
    numbered = {signal.number: [place] for place, signal in enumerate(signals)}
    uses = []
    for row in channel_map.rows:
        if row.file and not (path.name == row.file or path.match(row.file)):
            continue
        name = folded(row.column)
        places = named.get(name) or numbered.get(row.number, [])
        places = places or sorted({at for other in misreadings(row.column) for at in named.get(folded(other), [])})
        if len(places) > 1:  # as in JSIS, where the type tells the columns of one name apart
            kind = row.channel.kind if row.channel else ""
            typed = [at for at in places if signals[at].part == row.part and signals[at].kind in (kind, "")]
            if len(typed) != 1 or len({signals[at][2:4] for at in places}) == 1:
                log.problem(
                    f"columns {listed(signals[at].number for at in places)} are all called {quoted(row.column)}. "
                    f"Give the column's number on line {row.line} of {channel_map.source}."
                )
            places = typed or places
        uses += [Use(row, place) for place in places[:1]]
    if odd := [use for use in uses if _contradicts(signals[use.place], use.row)]:
        shown = [f"column {signals[at].number} as the {row.part} of {row.channel}" for row, at in odd]
        log.notice(f"the map takes {listed(shown, 3)}, but the header suggests otherwise. Check the map's columns.")
    return uses


def _contradicts(signal: Signal, row: MapRow) -> bool:
    """As when an export has gained a column since its map was written."""
    if row.channel is None or row.part == "stat" or not row.number:
        return False
    return signal.part not in ("", row.part) or signal.kind not in ("", row.channel.kind)


def unfound(row: MapRow, names: Sequence[str]) -> str:
    if row.number:
        return f"line {row.line}: no recording has a signal in column {row.column}. `inspect` lists their numbers."
    nearest = difflib.get_close_matches(row.column, names[:5000], 3, 0.4)
    hint = f" (nearest: {listed(map(quoted, nearest))})" if nearest else ""
    where = f"no recording that matches {quoted(row.file)}" if row.file else "no recording"
    return f"line {row.line}: {where} has a column {quoted(row.column)}{hint}. Mend the name, or delete the row."


def _phasors(signals: Sequence[Signal], uses: Sequence[Use], log: Log) -> dict[Channel, tuple[Use, Use]]:
    parts: dict[Channel, dict[str, Use]] = {}
    for use in uses:
        channel, part = use.row.channel, use.row.part
        if (
            channel
            and part != "stat"
            and (other := parts.setdefault(channel, {}).setdefault(part, use)).place != use.place
        ):
            log.problem(
                f"columns {signals[other.place].number} and {signals[use.place].number} are both the {part} of "
                f"{channel}. Keep one, or give the other its own channel, such as V:30-38:pos for a line's VT."
            )
    phasors, lone = {}, {"mag": [], "ang": [], "re": list[Channel](), "im": []}
    for channel, found in parts.items():
        pair = next((pair for pair in (("mag", "ang"), ("re", "im")) if all(part in found for part in pair)), None)
        if pair is None:
            lone[next(iter(found))].append(channel)
        elif found[pair[0]].place == found[pair[1]].place:
            log.problem(f"the {pair[0]} and the {pair[1]} of {channel} are the same column. Mend the map.")
        else:
            phasors[channel] = (found[pair[0]], found[pair[1]])
    halves = ["a magnitude with no angle", "an angle with no magnitude", "a real part alone", "an imaginary part alone"]
    for half, channels in zip(halves, lone.values(), strict=True):
        if channels:
            log.notice(f"left out, as {half}: {listed(channels)}.")
    return phasors


def _unit(use: Use, signal: Signal, log: Log) -> str:
    row = use.row
    allowed = allowed_units(row.channel, row.part) if row.channel else []
    unit = row.unit or signal.unit
    if unit not in allowed:
        log.problem(
            f"the {row.part} of {row.channel} has no unit. Give one of {listed(allowed)} on map line {row.line}."
        )
        return allowed[0]
    return unit


def _flags(signals: Sequence[Signal], uses: Sequence[Use], channels: list[Channel], places: list[int]) -> list[Flag]:
    governed: dict[tuple[int, str], set[int]] = {}
    for index, place in enumerate(places):
        if (status := signals[place].status) is not None:
            governed.setdefault((status, ""), set()).add(index)
    position = {channel: index for index, channel in enumerate(channels)}
    for row, status in uses:
        if row.part == "stat" and row.channel is None:
            own = {index for index, at in enumerate(places) if belongs_to(signals[at], signals[status].device)}
            governed.setdefault((status, row.unit), set()).update(own)
        elif row.part == "stat" and row.channel in position:
            governed.setdefault((status, row.unit), set()).add(position[row.channel])
    return [Flag(status, unit, sorted(own)) for (status, unit), own in governed.items() if own]


class _Bases:
    def __init__(self, network: Network | None, log: Log) -> None:
        self.network, self.log = network, log
        self.base_kv = dict(zip(network.bus_numbers.tolist(), network.base_kv.tolist(), strict=True)) if network else {}
        self.lacking: dict[int, None] = {}

    def factor(self, channel: Channel, unit: str) -> float:
        if unit in ("pu", "rad", "deg"):
            return math.pi / 180 if unit == "deg" else 1.0
        if self.network and channel.bus not in self.base_kv:
            return math.nan  # reported when the channels are placed in the network
        if self.network is None or not self.base_kv[channel.bus] > 0:
            self.lacking[channel.bus] = None
            return math.nan
        return 1 / unit_base(unit, self.base_kv[channel.bus], self.network.base_mva)

    def report(self) -> None:
        if self.lacking and self.network is None:
            self.log.problem("it is in volts or amperes, whose bases come from the case. Give the case too.")
        elif self.lacking:
            self.log.problem(
                f"it is in volts or amperes, but the case has a baseKV of 0 at bus {listed(self.lacking)}. Enter the "
                "base voltage, in kV line to line, in column 10 of the case's bus table."
            )


def unit_base(unit: str, base_kv: float, base_mva: float) -> float:
    """1 p.u. in this unit."""
    kilo = (
        base_mva / (math.sqrt(3) * base_kv) if unit.endswith("A") else base_kv / (1 if "LL" in unit else math.sqrt(3))
    )
    return kilo if unit.startswith("k") else 1000 * kilo
