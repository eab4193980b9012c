"""Screening of one block of frames, from raw samples to clean ones and their summaries."""

from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats, Ints
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.model import Network
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude
from pmu_quality.recording.recording import Recording
from pmu_quality.screening import background as backgrounds
from pmu_quality.screening.background import LEAST_FRAMES, USUAL_NOISE, Background
from pmu_quality.screening.low_rank import gap_widening, outliers, power, typical_power, wild_magnitudes
from pmu_quality.screening.rules import DEAD_VOLTAGE, carrier_of, copied_channels, frozen_samples
from pmu_quality.screening.shortcut import Spikes, spikes_if_case_fits
from pmu_quality.screening.spikes import find_spikes, gross_residuals
from pmu_quality.screening.summary import Summary
from pmu_quality.screening.switching import Switching, find_switching, switched

ZERO, FROZEN, SPIKE = "reads zero", "frozen", "spike"
UNPLACED = "spike here or in another channel: too little redundancy to place it"
NOISIER_THAN_STATED = 1.5


@dataclass(frozen=True, eq=False)
class Stretch:
    """The frames of a block that share one switching state."""

    switched_rows: tuple[int, ...]  # branches whose state is not the case's
    frames: Ints
    noise: Floats  # per channel; NaN for one that is not used
    summary: Summary | None  # None when there are too few samples for one, or it was not asked for
    filled: Complexes | None  # [channel, frame] that the summary is of: gaps and spikes filled, NaN where unused


@dataclass(frozen=True, eq=False)
class ScreenedBlock:
    values: Complexes  # [channel, frame]; NaN where missing, rejected, a copy, or on an open branch
    rejected: dict[str, Bools]  # reason: [channel, frame]
    out_of_order: dict[int, str]  # channels that are zero or frozen throughout: one finding, not bad samples
    copies: dict[int, int]  # copy: original
    switching: Switching
    stretches: tuple[Stretch, ...]


def screen_block(
    network: Network, metering: Metering, recording: Recording, noise: float | None, summarize: bool = True
) -> ScreenedBlock:
    values = np.array(recording.values.T, order="C")
    values[~np.isfinite(values)] = np.nan
    present = np.isfinite(values)
    zero = _dead_voltages(values, metering)
    values[zero] = np.nan
    frozen = frozen_samples(values)
    values[frozen] = np.nan
    carrier = carrier_of(values[metering.is_voltage] if metering.is_voltage.any() else values)
    switching = find_switching(values, carrier, network, metering)
    zero |= switching.dead
    values[zero] = np.nan
    copies = copied_channels(np.where(switching.unloaded[:, None], np.nan, values))
    for copy, original in copies.items():
        if metering.same_place(copy, original):
            values[original] = np.where(np.isnan(values[original]), values[copy], values[original])
    values[[*copies, *(first for copy, first in copies.items() if not metering.same_place(copy, first))]] = np.nan

    rejected = {ZERO: zero, FROZEN: frozen, SPIKE: np.zeros_like(zero), UNPLACED: np.zeros_like(zero)}
    stretches = []
    for rows, frames in _by_switching_state(switching, recording.frames):
        actual = switched(network, rows)
        idle = np.flatnonzero(np.isin(metering.branch, np.flatnonzero(~actual.in_service)))
        values[np.ix_(idle, frames)], zero[np.ix_(idle, frames)] = np.nan, False
        learned, summary, filled = np.full(len(metering), np.nan), None, None
        if len(frames) >= min(LEAST_FRAMES, recording.frames / 2):
            at = slice(None) if len(frames) == recording.frames else frames
            (learned, spikes, tied), summary, filled = _screen_stretch(
                values[:, at], carrier[at], actual, metering, noise, summarize
            )
            rejected[SPIKE][:, at], rejected[UNPLACED][:, at] = spikes & ~tied, tied
        stretches.append(Stretch(rows, frames, learned, summary, filled))
    values[rejected[SPIKE] | rejected[UNPLACED]] = np.nan

    out_of_order: dict[int, str] = {}
    for reason in (ZERO, FROZEN):
        throughout = rejected[reason].sum(axis=1) >= np.maximum(present.sum(axis=1) - 1, LEAST_FRAMES)
        out_of_order |= dict.fromkeys(np.flatnonzero(throughout).tolist(), reason)
        rejected[reason][throughout], values[throughout] = False, np.nan
    rejected |= {reason: mask.T for reason, mask in recording.rejected.items()}
    return ScreenedBlock(values, rejected, out_of_order, copies, switching, tuple(stretches))


def _dead_voltages(values: Complexes, metering: Metering) -> Bools:
    """Voltages near zero, and with them the zeros of a PMU that sends nothing else."""
    dead = (metering.is_voltage & metering.reads_power)[:, None] & (np.abs(values) < DEAD_VOLTAGE)
    for channel in np.flatnonzero(dead.any(axis=1)):
        at_bus = metering.bus == metering.bus[channel]
        blank = dead[channel] & (np.nan_to_num(values[at_bus]) == 0).all(axis=0)
        dead[at_bus] |= blank & (values[at_bus] == 0)
    return np.asarray(dead)


def _by_switching_state(switching: Switching, frames: int) -> list[tuple[tuple[int, ...], Ints]]:
    if not switching.differs:
        return [((), np.arange(frames))]
    rows = np.array(sorted(switching.differs))
    states, state_of = np.unique([switching.differs[row] for row in rows.tolist()], axis=1, return_inverse=True)
    return [(tuple(rows[state].tolist()), np.flatnonzero(state_of == index)) for index, state in enumerate(states.T)]


def _screen_stretch(
    values: Complexes, carrier: Complexes, network: Network, metering: Metering, noise: float | None, summarize: bool
) -> tuple[Spikes, Summary | None, Complexes | None]:
    sample_noise, spikes, tied = (
        np.full(len(values), np.nan),
        np.zeros(values.shape, bool),
        np.zeros(values.shape, bool),
    )
    found, present = Spikes(sample_noise, spikes, tied), np.isfinite(values)  # its arrays are filled in below
    frames, count = np.flatnonzero(present.any(axis=0)), present.sum(axis=1)
    used = count >= (max(min(LEAST_FRAMES, len(frames) / 2), len(frames) / 50) if len(frames) >= LEAST_FRAMES else 1)
    if not used.any():
        return found, None, None
    chosen, metering = np.ix_(used, frames), metering.take(np.flatnonzero(used))
    values, gaps = values[chosen], ~present[chosen]
    values[gaps] = 0
    space = StateSpace.of(metering.matrix(network), metering.phases)
    if len(space.columns) == 0:
        return found, None, None
    if not summarize and (quick := spikes_if_case_fits(values, gaps, carrier[frames], space, noise)):
        sample_noise[used], spikes[chosen], tied[chosen] = quick
        return found, None, None

    if len(frames) < LEAST_FRAMES:
        guess = noise_deviation(noise or USUAL_NOISE, rms_magnitude(np.where(gaps, np.nan, values).T))
        background = backgrounds.few_frames_background(values, gaps, space, guess, learn=noise is None)
    else:
        background, spikes[chosen], tied[chosen] = _background_and_spikes(
            values, gaps, carrier[frames], space, metering
        )
    gaps = gaps | spikes[chosen]
    sample_noise[used] = _believed_noise(noise, background.noise, np.where(gaps, np.nan, values))
    if not summarize:
        return found, None, None
    filled, residuals = backgrounds.filled_values(values, gaps, background)
    column_noise = sample_noise.copy()
    widening = backgrounds.slow_noise_factor(residuals, gaps, carrier[frames]) * gap_widening(background.courses, gaps)
    column_noise[used] = np.maximum(
        sample_noise[used], np.minimum(background.noise, sample_noise[used]) * np.sqrt(widening)
    )
    whole = np.full(present.shape, np.nan, complex)
    whole[chosen] = filled
    return found, Summary.of(filled, used, len(frames), sample_noise, column_noise), whole


def _background_and_spikes(
    values: Complexes, gaps: Bools, carrier: Complexes, space: StateSpace, metering: Metering
) -> tuple[Background, Bools, Bools]:
    magnitude = np.sqrt(typical_power(np.where(gaps, np.nan, power(values))) * np.log(2))
    usual = noise_deviation(USUAL_NOISE, magnitude)
    readings = values / usual[:, None]
    flagged = wild_magnitudes(readings, gaps)
    flagged |= gross_residuals(values, gaps | flagged, carrier, space, usual)
    candidates = hidden = outliers(readings, gaps, flagged, backgrounds.pattern_limit(space, values.shape[1]))
    magnitude, start = rms_magnitude(np.where(gaps | hidden, np.nan, values).T), None
    for _ in range(5):
        background = backgrounds.learn_background(values, gaps | hidden, space, magnitude, metering.is_voltage, start)
        spikes, tied = find_spikes(values, gaps, candidates, hidden, background)
        # Samples that were hidden for nothing belong to the patterns, and spikes that were not have bent them.
        # With nothing left of a frame, the patterns have no word on it in another round.
        if (spikes == hidden).all() or (tied.any() and (spikes == tied).all() and _whole_frames(tied, gaps)):
            break
        hidden, start = spikes, background if (spikes <= hidden).all() else None
    return background, spikes, tied


def _whole_frames(mask: Bools, gaps: Bools) -> bool:
    return bool((mask | gaps)[:, mask.any(axis=0)].all())


def _believed_noise(stated: float | None, learned: Floats, values: Complexes) -> Floats:
    """The stated noise, but for channels that are clearly noisier."""
    if stated is None:
        return learned
    given = noise_deviation(stated, rms_magnitude(values.T))
    return np.where(learned > given * (NOISIER_THAN_STATED + 3 / np.sqrt(values.shape[1])), learned, given)
