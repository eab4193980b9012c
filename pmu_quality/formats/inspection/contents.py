"""All signals of some files, with their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmu_quality.arrays import Floats, Ints
from pmu_quality.errors import InputError
from pmu_quality.formats import limits
from pmu_quality.formats.assembly.merging import one_per_time
from pmu_quality.formats.assembly.plausibility import medians
from pmu_quality.formats.bytes_in import InputFile
from pmu_quality.formats.log import Log, collecting, raise_collected
from pmu_quality.formats.readers.finding import Paths
from pmu_quality.formats.readers.signals import PHASOR_PARTS, Piece, Signal, Source
from pmu_quality.formats.readers.sources import open_sources
from pmu_quality.formats.readers.time_columns import TimeHint
from pmu_quality.prose import counted


@dataclass(frozen=True, eq=False)
class Contents:
    """One file, or the files that continue one another."""

    files: list[InputFile]
    signals: Sequence[Signal]
    times: Ints
    values: Floats

    @cached_property
    def medians(self) -> Floats:
        return medians(self.values)


def read_contents(paths: Paths, hint: TimeHint, notices: list[str]) -> list[Contents]:
    alike: dict[tuple[Signal, ...], list[Contents]] = {}
    errors: list[str] = []
    cells = 0
    for origin, source in open_sources(paths, hint, notices):
        with collecting(errors):
            contents = _read(origin.file, source, notices)
            alike.setdefault(tuple(source.signals), []).append(contents)
            cells += contents.values.size
        limits.check_cells(cells // max(len(source.signals), 1), len(source.signals), "what is to be inspected")
    raise_collected(errors)
    found = []
    for group in alike.values():
        files, pieces = [each.files[0] for each in group], [Piece(each.times, each.values) for each in group]
        try:
            found.append(group[0] if len(group) == 1 else _combined(files, group[0].signals, pieces))
        except InputError:  # the same header, but other PMUs
            found += group
    return found


def _read(file: InputFile, source: Source, notices: list[str]) -> Contents:
    log = Log(file.name)
    wanted = np.flatnonzero([signal.part != "text" for signal in source.signals])
    if not len(wanted):
        raise InputError(f"{file.name} has no column of numbers beside the time. Export the signals' values too.")
    pieces, frames = [], 0
    for times, values in source.pieces(wanted, log):
        frames += len(times)
        limits.check_cells(frames, len(source.signals), file.name)
        pieces.append(Piece(times, np.full((len(times), len(source.signals)), np.nan)))
        pieces[-1].values[:, wanted] = values
    if not pieces:
        log.problem("it has no whole frame. Export it again.")
    log.check()
    contents = _combined([file], source.signals, pieces)
    if repeated := frames - len(contents.times):
        log.notice(f"{counted(repeated, 'row repeats', 'rows repeat')} the time of another, and counts once.")
    notices += [*source.notices, *log.notices]
    return contents


def _combined(files: list[InputFile], signals: Sequence[Signal], pieces: list[Piece]) -> Contents:
    times, values = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    if (np.diff(times) > 0).all():
        return Contents(files, signals, times, values)
    # Other columns, such as a count of rows, may well differ between two rows of one time.
    judged = [at for at, signal in enumerate(signals) if signal.part in PHASOR_PARTS] or list(range(len(signals)))
    distinct, agreed, _, frames = one_per_time(
        times, values[:, judged], [signals[at].name for at in judged], files[0].name
    )
    merged = np.full((len(distinct), len(signals)), np.nan)
    rows, columns = np.nonzero(~np.isnan(values))
    merged[frames[rows], columns] = values[rows, columns]
    merged[:, judged] = agreed
    return Contents(files, signals, distinct, merged)
