"""Small studies with special faults, for the tests of screening and auditing."""

from dataclasses import replace
from functools import cache

import numpy as np

import pmu_quality as pq
from pmu_quality.network.model import Network

STATUS, TAP = 10, 8


@cache
def full_plan(name):
    """A PMU at every bus, so that each fault has one explanation."""
    return tuple(pq.read_case(name)["bus"][:, 0].astype(int).tolist())


def study(name="case14", **options):
    defaults = {"frames": 200, "seed": 1} | ({} if "channels" in options else {"pmus": full_plan(name)})
    return pq.simulate(options.pop("case", None) or pq.read_case(name), **(defaults | options))


def edited(case, branch, column, value):
    row = Network.from_case(case).find_branches(*np.array([*branch, 1])[:, None])[0]
    changed = case | {"branch": case["branch"].copy()}
    changed["branch"][row, column] = value
    return changed


def column_of(recording, name):
    return [str(channel) for channel in recording.channels].index(name)


def scaled(recording, factors, frames=slice(None)):
    """These channels read this many times what they should."""
    values = recording.values.copy()
    for name, factor in factors.items():
        values[frames, column_of(recording, name)] *= factor
    return replace(recording, values=values)


def channel_row(findings, name):
    return findings.channels.set_index("channel").loc[name]


def line_row(findings, one_end, other_end):
    return findings.lines.set_index(["from", "to", "circuit"]).loc[one_end, other_end, 1]


def rejected(findings, recording):
    """{(channel, frame)} of bad_data."""
    frames = np.searchsorted(recording.times, findings.bad_data.time.dt.tz_localize(None).to_numpy())
    return set(zip(findings.bad_data.channel, frames.tolist(), strict=True))
