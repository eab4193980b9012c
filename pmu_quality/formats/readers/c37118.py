"""Recordings of IEEE C37.118.2 streams: packet captures, or the raw bytes."""

from collections import Counter
from typing import Any

import numpy as np

from pmu_quality.arrays import Array, Floats, Ints
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.log import Log
from pmu_quality.formats.readers.c37118_frames import (
    CONFIG_2,
    CONFIG_3,
    DATA,
    HEADER_BYTES,
    Configuration,
    Frame,
    Station,
    configuration,
    frames,
)
from pmu_quality.formats.readers.packets import is_capture, streams
from pmu_quality.formats.readers.signals import LoadedSource, Piece, Signal
from pmu_quality.formats.text.times import SECOND
from pmu_quality.prose import counted

_ABSENT = -32768  # in an integer field
_LAST_FRAGMENT = 0xFFFF


def is_c37118(start: bytes) -> bool:
    return is_capture(start) or any(True for _ in frames(start))


def read_c37118(content: bytes, source: str) -> LoadedSource:
    log = Log(source)
    flows = [_sound_frames(stream, log) for stream in (streams(content, log) if is_capture(content) else [content])]
    signals: list[Signal] = []
    known: dict[tuple[Any, ...], Ints] = {}
    groups = []
    for config, contents in _data_by_configuration(flows, log).items():
        table = np.frombuffer(b"".join(contents), np.uint8).reshape(len(contents), -1)
        seconds, fraction = table[:, 6:HEADER_BYTES].copy().view(">u4").astype(np.int64).T
        times = seconds * SECOND + np.rint((fraction & 0xFFFFFF) * (1e6 / config.time_base)).astype(np.int64) * 1000
        at = HEADER_BYTES
        for station in config.stations:
            key = (config.idcode, station.idcode, station.name, *(phasor[:2] for phasor in station.phasors))
            if key not in known:
                new = _signals(station, signals)
                known[key] = len(signals) + np.arange(len(new))
                signals += new
                limits.check_columns(len(signals), source)
            block = table[:, at : at + station.layout.itemsize].copy().view(station.layout)[:, 0]
            groups.append((known[key], Piece(times, _values(station, block))))
            at += station.layout.itemsize
    if not groups:
        log.problem("it holds no C37.118 data frame. Capture the PMU's stream, with its configuration frame.")
    log.check()
    return LoadedSource.from_groups(signals, groups, log)


def _sound_frames(stream: bytes, log: Log) -> list[Frame]:
    found = list(frames(stream))
    if damaged := sum(frame.skipped > 0 for frame in found[1:]):
        log.notice(f"frames with a wrong checksum, or cut short, are left out in {counted(damaged, 'place')}.")
    if found and sum(frame.skipped + len(frame.content) for frame in found) < len(stream):
        log.notice("the last frame is cut off or has a wrong checksum, and is left out.")
    return found


def _data_by_configuration(flows: list[list[Frame]], log: Log) -> dict[Configuration, list[bytes]]:
    configurations = [_configurations(flow, log) for flow in flows]
    everywhere = [config for own in configurations for config in own.values()]
    # A CFG-3 says more than the CFG-2 of the same settings.
    fuller = {_settings(config): config for config in everywhere if config.kind == CONFIG_3}
    # Data may start before its configuration, or come by UDP while that came by TCP.
    first = {(config.idcode, config.frame_bytes): config for config in reversed(everywhere)}
    data: dict[Configuration, list[bytes]] = {}
    unread: Counter[int] = Counter()
    for flow, own in zip(flows, configurations, strict=True):
        current = {config.idcode: config for config in reversed(own.values())}
        for place, frame in enumerate(flow):
            if place in own:
                current[frame.idcode] = own[place]
            elif frame.kind == DATA:
                config = current.get(frame.idcode) or first.get((frame.idcode, len(frame.content)))
                if config is None or config.frame_bytes != len(frame.content):
                    unread[frame.idcode] += 1
                else:
                    data.setdefault(config, []).append(frame.content)
    for idcode, count in unread.items():
        text = f"no configuration frame (CFG-2 or CFG-3) describes {counted(count, 'data frame')} of stream {idcode}"
        if data:
            log.notice(f"{text}; they are left out.")
        else:
            log.problem(f"{text}. Start the capture before the connection is made, so that it holds that frame.")
    if not data:
        log.check()
    merged: dict[Configuration, list[bytes]] = {}
    for config, contents in data.items():
        merged.setdefault(fuller.get(_settings(config), config) if config.kind == CONFIG_2 else config, []).extend(
            contents
        )
    return merged


def _settings(config: Configuration) -> tuple[int, ...]:
    return (
        config.idcode,
        config.frame_bytes,
        *(n for station in config.stations for n in (station.flags, station.changes)),
    )


def _configurations(flow: list[Frame], log: Log) -> dict[int, Configuration]:
    """By the place of the frame that completes each."""
    found: dict[int, Configuration] = {}
    parsed: dict[tuple[int, int, bytes], Configuration] = {}  # PMUs repeat theirs every minute
    fragments: dict[int, list[bytes]] = {}
    for place, frame in enumerate(flow):
        if frame.kind not in (CONFIG_2, CONFIG_3):
            continue
        body = frame.content[HEADER_BYTES:-2]
        if frame.kind == CONFIG_3:
            index, body = int.from_bytes(body[:2]), body[2:]
            parts = fragments[frame.idcode] = [] if index <= 1 else fragments.get(frame.idcode, [])
            parts.append(body)
            if index not in (0, _LAST_FRAGMENT):
                continue
            body = b"".join(fragments.pop(frame.idcode))
        key = (frame.kind, frame.idcode, body)
        try:
            found[place] = parsed[key] = parsed.get(key) or configuration(*key)
        except ValueError as error:
            raise InputError(
                f"{log.source}: a configuration frame of stream {frame.idcode} is unsound: {error}. Capture it again."
            ) from None
    return found


def _signals(station: Station, earlier: list[Signal]) -> list[Signal]:
    """STAT, each phasor's magnitude and angle, and the frequency."""
    device, start = station.name or f"PMU {station.idcode}", len(earlier)
    if any(signal.device == device for signal in earlier):
        device = f"{device} ({start + 1})"
    signals = [Signal(f"{device}:STAT", 0, "stat")]
    uses = Counter(phasor.name for phasor in station.phasors)
    for number, (label, kind, phase, _) in enumerate(station.phasors, 1):
        name = f"{device}:{label}" if label and uses[label] == 1 else f"{device}:{label or 'phasor'} {number}"
        for part, unit in (("mag", "V" if kind == "V" else "A"), ("ang", "deg")):
            signals.append(Signal(f"{name}:{part}", 0, part, kind, unit, phase, name))
    signals.append(Signal(f"{device}:FREQ", 0, "freq", unit="Hz"))
    return [signal._replace(number=start + at + 1, device=device, status=start) for at, signal in enumerate(signals)]


def _values(station: Station, block: Array) -> Floats:
    with np.errstate(all="ignore"):
        first, second = np.moveaxis(block["phasors"].astype(float), -1, 0)
        frequency = block["frequency"][:, 0].astype(float)
        if not station.is_float:
            absent = (second == _ABSENT) | ((first == _ABSENT) & (not station.is_polar))
            if station.is_polar:  # an unsigned magnitude, and an angle in 1e-4 rad
                first, second = first % 2**16, second * 1e-4
            first = np.where(absent, np.nan, first)
        if not station.flags & 8:  # in mHz from nominal
            frequency = np.where(frequency == _ABSENT, np.nan, station.nominal_hz + frequency / 1000)
        phasors = first * np.exp(1j * second) if station.is_polar else first + 1j * second
        phasors = phasors * np.array([phasor.factor for phasor in station.phasors])
        polar = np.stack([np.abs(phasors), np.angle(phasors, deg=True)], axis=-1).reshape(len(block), -1)
    values = np.column_stack([block["stat"], polar, frequency])
    return np.where(np.isfinite(values), values, np.nan)
