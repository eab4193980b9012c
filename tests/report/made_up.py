"""Findings of any size, drawn at random rather than audited: the report's tests must not move with the methods."""

import numpy as np
import pandas as pd

from pmu_quality.findings import Findings, channel_table, line_table
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import Channel

START = pd.Timestamp("2026-03-02 06:00", tz="UTC")


def made_up_findings(case, *, wrong=2, bad_samples=10, status="ok"):
    """A VT at every bus and a CT at one end of every branch; `wrong` lines have 10 to 25 % more x, and as many
    channels need 3 % more."""
    network, rng = Network.from_case(case), np.random.default_rng(0)
    values = network.rxb[network.lines].copy()
    statuses, notes = np.full(len(values), status, object), np.full(len(values), "", object)
    chosen = rng.choice(len(values), wrong, replace=False)
    values[chosen, 1] *= np.linspace(1.1, 1.25, wrong)
    statuses[chosen], notes[chosen] = "wrong", "x is higher than in the case"
    lines = line_table(network, statuses, values, np.abs(values) / 100, notes)

    keys = zip(
        *(column.tolist() for column in network.branch_keys(np.flatnonzero(network.in_service)).values()), strict=True
    )
    channels = [Channel("V", bus) for bus in network.bus_numbers.tolist()] + [Channel("I", *key) for key in keys]
    count = len(channels)
    correction = 1 + rng.uniform(-0.005, 0.005, (count, 2)) @ [1, 1j]
    statuses, notes = np.full(count, status, object), np.full(count, "", object)
    chosen = rng.choice(count, wrong, replace=False)
    correction[chosen], statuses[chosen], notes[chosen] = 1.03, "wrong", "reads 2.9 % low"
    table = channel_table(channels, statuses, correction, np.full((count, 2), 1e-3), notes)

    residuals = {"noise": 1e-4, "before": rng.uniform(1e-4, 1e-2, count), "after": 9e-5, "class": 0.6}
    times = START + pd.to_timedelta(np.arange(bad_samples) % 60, "s")
    return Findings(
        "joint",
        lines,
        table,
        bad_data=pd.DataFrame({"channel": rng.choice(table.channel, bad_samples), "time": times, "reason": "spike"}),
        residuals=table[["channel"]].assign(**residuals),
        availability=pd.DataFrame(
            {"time": pd.date_range(START, periods=60, freq="s"), "used": 0.97, "missing": 0.02, "rejected": 0.01}
        ),
        settings={"frames": 60, "instrument_class": 0.6},
    )
