"""Bus voltages for every frame."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import chain

import numpy as np
import pandas as pd
from scipy import special

from pmu_quality.arrays import Array, Case, Complexes, FilePath, Floats, Ints
from pmu_quality.errors import InputError
from pmu_quality.estimation.decoupled import shared_by_phases
from pmu_quality.estimation.frames import FrameEstimator
from pmu_quality.estimation.measurement import Metering
from pmu_quality.estimation.states import States
from pmu_quality.jobs import inputs
from pmu_quality.jobs.joined import JoinedParts
from pmu_quality.network.model import Network
from pmu_quality.prose import listed
from pmu_quality.recording.instruments import noise_deviation, rms_magnitude
from pmu_quality.recording.recording import Recording, RecordingPart
from pmu_quality.screening.absences import cut_at_absences
from pmu_quality.screening.blocks import bad_data_table, blocks_of
from pmu_quality.screening.low_rank_model import USUAL_NOISE
from pmu_quality.screening.screen import screen_block
from pmu_quality.screening.switching import switched

_CHI_SQUARE_CHANCE = 0.01
_NOISE_DOUBT = 1.05  # with thousands of channels, the test would be sharper than any noise variance is known
_MISFIT = (
    "Many frames fail the chi-square test without a bad sample to blame, so a line, an instrument or --noise is off. "
    "`audit` finds out which."
)


def estimate(
    case: Case,
    recording: inputs.RecordingInput,
    *,
    noise: float | None = None,
    bad_data: bool = True,
    lines_abc: inputs.LinesAbcInput = None,
    z0_ratio: float = 3.0,
    b0_ratio: float = 1 / 3,
    map: FilePath | None = None,
) -> States:
    """Estimate what the channels determine, and name what they do not. The options are the `estimate` command's."""
    network = inputs.network_of(case, lines_abc, z0_ratio, b0_ratio)
    blocks = list(estimate_blocks(network, inputs.parts_of(recording, case, map), noise, bad_data))
    if len(blocks) == 1:
        return blocks[0]
    return States(
        times=np.concatenate([block.times for block in blocks]),
        buses=blocks[0].buses,
        voltages=np.concatenate([block.voltages for block in blocks]),
        unobservable=reduce(still_unobserved, blocks, blocks[0].buses),
        chi_square=np.concatenate([block.chi_square for block in blocks]),
        consistent=np.concatenate([block.consistent for block in blocks]),
        bad_data=pd.concat([block.bad_data for block in blocks], ignore_index=True),
        notices=tuple(dict.fromkeys(notice for block in blocks for notice in block.notices)),
    )


def still_unobserved(buses: list[int], block: States) -> list[int]:
    earlier = set(buses)
    return [bus for bus in block.unobservable if bus in earlier]


def estimate_blocks(
    network: Network, parts: Sequence[RecordingPart], noise: float | None, bad_data: bool
) -> Iterator[States]:
    noise, metering = inputs.checked_noise(noise), Metering.locate(network, parts[0].channels)
    frames = 0
    for part in parts if len(parts) == 1 else [JoinedParts(parts[0].channels, parts)]:
        # Without screening nothing needs blocks, and what is in memory already takes one factorization.
        whole = [part] if isinstance(part, Recording) and part.frames and noise and not bad_data else blocks_of(part)
        for block in chain.from_iterable(map(cut_at_absences, whole)) if bad_data else whole:
            frames += block.frames
            yield _estimate_block(network, metering, block, noise, bad_data)
    if frames == 0:
        raise InputError("the recording has no frames. Run `pmu-quality inspect` to see what it holds.")


def _estimate_block(network: Network, metering: Metering, block: Recording, noise: float | None, test: bool) -> States:
    readings, rejected = block.values, {reason: mask.T for reason, mask in block.rejected.items()}
    stretches: list[tuple[tuple[int, ...], Ints | slice]] = [((), slice(None))]
    learned = np.full(len(metering), np.nan)
    notices = list(block.notices)
    if test or noise is None:
        screened = screen_block(network, metering, block, noise, summarize=False)
        learned = max(screened.stretches, key=lambda stretch: len(stretch.frames)).noise
        if test:
            readings, rejected = screened.values.T, screened.rejected
            stretches = [(stretch.switched_rows, stretch.frames) for stretch in screened.stretches]
            notices += [
                f"{metering.channels[index]} is left out ({why} throughout)."
                for index, why in screened.out_of_order.items()
            ]
    if rows := sorted({row for rows, _ in stretches for row in rows}):
        names = listed(network.branch_name(row) for row in rows)
        notices.append(f"Estimated as switched in the recording, not as in the case: branch {names}.")

    results = [_solve(switched(network, rows), metering, readings[at], noise, learned, test) for rows, at in stretches]
    voltages, chi_square, freedom = results[0]
    if len(results) > 1:
        order = np.argsort(np.concatenate([np.arange(block.frames)[at] for _, at in stretches]))
        voltages, chi_square, freedom = (np.concatenate(pieces)[order] for pieces in zip(*results, strict=True))
    consistent = np.ones(block.frames, bool)
    if test:
        limit = np.maximum(special.chdtri(np.maximum(freedom, 1), _CHI_SQUARE_CHANCE), _NOISE_DOUBT * freedom)
        consistent = (freedom == 0) | (chi_square < limit)
        notices += [_MISFIT] if consistent.mean() < 0.7 else []
    by_bus = voltages.reshape(block.frames, network.bus_count, metering.phases)
    unseen = np.flatnonzero(np.isnan(by_bus[0]).any(axis=1))
    return States(
        times=block.times,
        buses=network.bus_numbers.tolist(),
        voltages=by_bus if metering.phases == 3 else voltages,
        unobservable=network.bus_numbers[unseen[np.isnan(by_bus[:, unseen]).any(axis=2).all(axis=0)]].tolist(),
        chi_square=chi_square,
        consistent=consistent,
        bad_data=bad_data_table(block, rejected),
        notices=tuple(notices),
    )


def _solve(
    network: Network, metering: Metering, readings: Complexes, noise: float | None, learned: Floats, test: bool
) -> tuple[Complexes, Floats, Ints]:
    parts = np.ascontiguousarray(readings).view(float)
    power = np.einsum("fc,fc->c", parts, parts).reshape(-1, 2).sum(axis=1)
    matrix, magnitude, has_gaps = metering.matrix(network), np.sqrt(power / len(readings)), not np.isfinite(power).all()
    present: Array = np.ones(len(metering), bool)
    if has_gaps:
        present = np.asarray(np.isfinite(readings).any(axis=0))
        readings = np.where(np.isfinite(readings), readings, np.nan)
        magnitude, readings, matrix = rms_magnitude(readings), readings[:, present], matrix[present]
    if not present.any():
        return (
            np.full((len(readings), matrix.shape[1]), np.nan, complex),
            np.zeros(len(readings)),
            np.zeros(len(readings), np.int64),
        )
    deviation = noise_deviation(noise or USUAL_NOISE, magnitude)
    if noise is None:
        deviation = np.where(np.isnan(learned), deviation, learned)
    deviation = (shared_by_phases(deviation, metering.phase_sets) if metering.phases == 3 else deviation)[present]
    return FrameEstimator(matrix, deviation, metering.phases).estimate(readings, has_gaps, test)
