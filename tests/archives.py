"""Recordings as archives of files, and what it means for two audits to agree."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pmu_quality.formats.recordings import write_recording

TABLES = ("lines", "channels", "bad_data", "branches", "residuals", "availability", "trends")


def with_channels(recording, wanted):
    columns = [index for index, channel in enumerate(recording.channels) if wanted(channel)]
    channels = [recording.channels[index] for index in columns]
    return replace(recording, channels=channels, values=recording.values[:, columns])


def write_archive(recording, folder, cuts, suffix=".parquet"):
    """A file for the frames between each two cuts."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for start, stop in pairwise(cuts):
        paths.append(folder / f"from-{start}{suffix}")
        write_recording([recording.take_frames(slice(start, stop))], paths[-1])
    return paths


def assert_same(found, expected, rtol=0.0):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=rtol, atol=rtol, obj=name)
    assert found.notices == expected.notices
    assert found.settings["frames"] == expected.settings["frames"]


def assert_agree(found, expected):
    """The same verdicts and bad samples, and estimates within their uncertainty."""
    pd.testing.assert_frame_equal(found.bad_data, expected.bad_data)
    for name, parameters in (("lines", "rxb"), ("channels", ("ratio", "angle_deg"))):
        one, other = getattr(found, name), getattr(expected, name)
        assert one.status.tolist() == other.status.tolist()
        for parameter in parameters:
            deviation = other[f"{parameter}_std"]
            assert ((one[parameter] - other[parameter]).abs() <= deviation.fillna(0)).all(), parameter
            np.testing.assert_allclose(one[f"{parameter}_std"], deviation, rtol=0.25)
