"""The tables that only a fit over time can fill: events, clocks, residuals and traces."""

import numpy as np
import pandas as pd

from pmu_quality.arrays import Array, Complexes, Floats, Ints
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.sheet import ClockEntry, Sheet
from pmu_quality.joint.slices import Slices

_MOST_TRACES, _TRACE_POINTS = 24, 240
_LEAST_REDUNDANCY = 1e-4
_UNCHECKED_CLOCK = "no other PMU checks its angles closely enough; one at a neighbouring bus would"


def clock_table(metered: MeteredNetwork, sheet: Sheet) -> pd.DataFrame:
    rows = []
    for bus in np.unique(metered.metering.bus[metered.has_signal]).tolist():
        entries = sheet.clocks.get(bus) or [ClockEntry(UNVERIFIABLE)]
        statuses = {entry.status for entry in entries}
        status = next(status for status in (WRONG, SUSPECT, OK, UNVERIFIABLE) if status in statuses)
        angle, lag = np.fmax.reduce([(entry.angle_deg, entry.lag_ms) for entry in entries]).tolist()
        note = "; ".join(entry.note for entry in entries if entry.note) or _UNCHECKED_CLOCK * (status == UNVERIFIABLE)
        rows.append((int(metered.network.bus_numbers[bus]), status, angle, lag, note))
    return pd.DataFrame(rows, columns=["bus", "status", "angle_deg", "lag_ms", "note"])


def residual_rms(slices: Slices) -> Floats:
    """Per channel and rectangular part: what the slices show, and the noise that their means have lost."""
    timeline = slices.timeline
    shown = np.abs(slices.residuals * slices.noise[:, None]) ** 2 @ timeline.frames / 2
    lost = timeline.noise**2 * (_redundancy(slices) @ (timeline.frames - 1))
    return np.asarray(np.sqrt((shown + lost) / np.maximum(slices.used @ timeline.frames, 1)))


def trace_table(metered: MeteredNetwork, channels: Ints, case: Slices, fitted: Slices) -> pd.DataFrame:
    """These channels as measured, and as all the others predict them. `case` has the wiring as it was recorded."""
    timeline, channels = fitted.timeline, channels[:_MOST_TRACES]
    at = np.unique(np.linspace(0, len(timeline) - 1, _TRACE_POINTS).round().astype(np.int64))
    chosen = np.ix_(channels, at)
    measured = case.timeline.values[chosen]

    def predicted(slices: Slices) -> Complexes:
        redundancy = _redundancy(slices)[chosen]
        missed = slices.residuals[chosen] * slices.noise[channels, None] / np.maximum(redundancy, _LEAST_REDUNDANCY)
        seen = slices.timeline.values[chosen]
        as_wired = np.divide(measured, seen, out=np.ones_like(seen), where=seen != 0)
        return np.where(redundancy > _LEAST_REDUNDANCY, measured - as_wired * missed, np.nan)

    names = np.array([str(metered.metering.channels[index]) for index in channels.tolist()], object)
    columns: dict[str, Array] = {
        "time": np.tile(timeline.first[at], len(channels)),
        "channel": np.repeat(names, len(at)),
    }
    for prefix, values in (("", measured), ("case_", predicted(case)), ("fitted_", predicted(fitted))):
        angles = np.angle(measured[:, :1], deg=True) + np.angle(values * measured[:, :1].conj(), deg=True)
        columns |= {f"{prefix}magnitude": np.abs(values).ravel(), f"{prefix}angle_deg": angles.ravel()}
    table = pd.DataFrame(columns)[timeline.present[chosen].ravel()]
    return table.assign(time=pd.to_datetime(table.time, utc=True)).reset_index(drop=True)


def _redundancy(slices: Slices) -> Floats:
    """[channel, slice]."""
    redundancy = np.zeros(slices.used.shape)
    for segment, solver in zip(slices.segments, slices.solvers, strict=True):
        redundancy[:, segment.slices] = (segment.used * solver.redundancy)[:, None]
    return redundancy
