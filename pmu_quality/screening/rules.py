"""Faults that show in a channel's own samples. Arrays are [channel, frame]."""

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.screening.background import LEAST_FRAMES

DEAD_VOLTAGE = 0.02
_IDLE_CURRENT = 0.004  # p.u.; the noise of an open line stays below this
_LONG_FREEZE = 30


def runs(mask: Bools) -> list[tuple[int, int]]:
    """(start, stop) of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def frozen_samples(values: Complexes) -> Bools:
    """Repeats of the sample before, while most other channels move."""
    repeats = np.zeros(values.shape, bool)
    repeats[:, 1:] = (values[:, 1:] == values[:, :-1]) & (values[:, 1:] != 0)
    repeats &= repeats.sum(axis=0) < 0.8 * np.isfinite(values).sum(axis=0)
    frozen = np.zeros(values.shape, bool)
    for channel in np.flatnonzero(repeats.sum(axis=1) >= 2):
        spans = runs(repeats[channel])
        steps = np.abs(np.diff(values[channel]))
        usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
        # A coarsely rounded channel often rests for a moment; if it was frozen, it jumps to catch up afterwards.
        coarse = len(spans) >= 3 or any(stop - start == 1 for start, stop in spans)
        endless = max([_LONG_FREEZE, *(5 * (stop - start) for start, stop in spans[:-1])])
        for start, stop in spans:
            catches_up = steps[stop - 1] > 4 * usual if stop <= len(steps) else stop - start >= endless
            frozen[channel, start:stop] = stop - start >= 2 and (catches_up or not coarse)
    return frozen


def copied_channels(values: Complexes) -> dict[int, int]:
    """{copy: original} for channels with the same samples, noise and all."""
    copies: dict[int, int] = {}
    if values.shape[1] < LEAST_FRAMES:
        return copies
    live = np.isfinite(values) & (values != 0)
    fullest = [part[live[:, part].sum(axis=0).argmax()] for part in np.array_split(np.arange(values.shape[1]), 3)]
    for frame in fullest:
        first_with: dict[complex, int] = {}
        for channel in np.flatnonzero(live[:, frame]).tolist():
            original = first_with.setdefault(complex(values[channel, frame]), channel)
            if original != channel and channel not in copies and original not in copies:
                both = live[channel] & live[original]
                if (values[channel, both] == values[original, both]).sum() >= max(0.9 * both.sum(), LEAST_FRAMES / 2):
                    copies[channel] = original
    return copies


def silent_currents(values: Complexes, carrier: Complexes) -> Bools:
    """Channels that hold nothing but noise. A small real current still turns with the voltages."""
    present = np.isfinite(values).sum(axis=1)
    size = np.nansum(np.abs(values), axis=1)
    turning = np.abs(np.nansum(values * carrier.conj(), axis=1))
    incoherent = (present >= LEAST_FRAMES) & (turning < 0.5 * size) & (size < _IDLE_CURRENT * present)
    return np.asarray((present > 0) & ((size == 0) | incoherent))


def idle_samples(magnitude: Floats) -> Bools:
    """Where a real current drops to nothing at once; a flow that only passes through zero does so gradually."""
    idle = np.zeros(magnitude.shape, bool)
    peak = np.sort(np.nan_to_num(magnitude), axis=1)[:, -min(3, magnitude.shape[1])]
    limit = _IDLE_CURRENT + 0.002 * peak
    low = magnitude < 2 * limit[:, None]
    for channel in np.flatnonzero(low.any(axis=1) & (peak > 5 * limit)):
        frames: Ints = np.flatnonzero(np.isfinite(magnitude[channel]))
        sizes = magnitude[channel, frames]
        idle[channel, frames] = sizes == 0
        restless = 10 * np.median(np.abs(np.diff(sizes)))  # a flow that jumps about can dip for a moment by chance
        for start, stop in runs(low[channel, frames]):
            beside = np.concatenate([sizes[max(start - 2, 0) : start][:1], sizes[stop : stop + 2][-1:]])
            if stop - start >= 3 and np.median(sizes[start:stop]) < limit[channel] < beside.min() / 5:
                idle[channel, frames[start:stop]] |= stop - start >= LEAST_FRAMES or beside.min() > restless
    return idle


def carrier_of(values: Complexes) -> Complexes:
    """A unit phasor per frame that turns as all the channels do off nominal frequency."""
    units = np.nan_to_num(values)
    units /= np.maximum(np.abs(units), 0.1)
    reference = units[:, np.abs(units).sum(axis=0).argmax()]
    return np.asarray(np.exp(1j * np.angle(reference.conj() @ units)))
