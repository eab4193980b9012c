"""Recordings in and out."""

from collections.abc import Iterable, Sequence
from os import PathLike

import numpy as np
import pandas as pd

from pmu_quality.arrays import Case, FilePath
from pmu_quality.estimation.measurement import Metering
from pmu_quality.formats.output import TIME_FORMAT
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.recording import Recording, RecordingPart, concatenate


def read_recording(
    paths: FilePath | Sequence[FilePath], *, case: Case | None = None, map: FilePath | None = None
) -> Recording:
    """Read native recordings."""
    files = [paths] if isinstance(paths, str | PathLike) else paths
    table = pd.concat([pd.read_parquet(f) if str(f).endswith(".parquet") else pd.read_csv(f) for f in files])
    names = [name[:-4] for name in table if name.endswith(":mag")]
    mag, ang = (table[[f"{name}:{part}" for name in names]].to_numpy(float) for part in ("mag", "ang"))
    times = pd.to_datetime(table["time"], utc=True).dt.tz_localize(None).to_numpy()
    recording = Recording(times, tuple(Channel.parse(name) for name in names), mag * np.exp(1j * np.deg2rad(ang)))
    if case is not None:
        Metering.locate(Network.from_case(case), recording.channels)
    return recording


def open_recording(
    paths: FilePath | Sequence[FilePath], *, case: Case | None = None, map: FilePath | None = None
) -> list[RecordingPart]:
    return [read_recording(paths, case=case, map=map)]


def write_recording(blocks: Iterable[Recording], path: FilePath) -> None:
    whole = concatenate(list(blocks))
    cells = np.stack([np.abs(whole.values), np.angle(whole.values, deg=True)], axis=2).reshape(whole.frames, -1)
    table = pd.DataFrame(cells, columns=[f"{name}:{part}" for name in whole.channels for part in ("mag", "ang")])
    table.insert(0, "time", whole.times)
    if str(path).endswith(".parquet"):
        table.to_parquet(path)
    else:
        packing = {"method": "gzip", "mtime": 0, "compresslevel": 1} if str(path).endswith(".gz") else None
        table.to_csv(path, index=False, date_format=TIME_FORMAT, float_format="%.12g", compression=packing)
