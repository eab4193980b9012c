"""Large files as several parts, so that one file keeps many workers busy."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

from pmu_quality.formats import limits
from pmu_quality.formats.assembly.archive import Archive, BoundFile
from pmu_quality.formats.readers.signal_tables import WideTable
from pmu_quality.recording.recording import RecordingPart

_LEAST_BYTES = 32 * limits.MEGABYTE  # each part learns its own noise, which a smaller one would not repay


def sliced(parts: Sequence[RecordingPart], count: int, most_bytes: float) -> list[RecordingPart]:
    """At least `count` parts if the files are large, and none above `most_bytes`, as far as the formats allow."""
    files = {file for part in parts if isinstance(part, Archive) for file in part.files}
    size = max(min(sum(file.origin.file.packed_size for file in files) / count, most_bytes), _LEAST_BYTES)
    slices = {file: _slices(file, ceil(file.origin.file.packed_size / size - 1e-9)) for file in files}
    result: list[RecordingPart] = []
    for part in parts:
        if isinstance(part, Archive) and any(len(slices[file]) > 1 for file in part.files):
            for piece in replace(part, files=[piece for file in part.files for piece in slices[file]]).parts():
                if (after := max(piece.after, part.after)) < (until := min(piece.until, part.until)):
                    result.append(replace(piece, after=after, until=until))
        else:
            result.append(part)
    return result


def _slices(file: BoundFile, count: int) -> list[BoundFile]:
    if count < 2 or not isinstance(table := file.source, WideTable):
        return [file]
    return [replace(file, source=piece, span=None) for piece in table.slices(count)]
