"""A bus that was taken as zero-injection may have a load after all. Its balance must then mislead nothing."""

from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Bools
from pmu_quality.estimation.measurement import Metering
from pmu_quality.findings import SUSPECT, UNVERIFIABLE, WRONG, Findings
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.sheet import Sheet
from pmu_quality.screening.timeline import Timeline


def failed_balances(findings: Findings, metered: MeteredNetwork, timeline: Timeline, sheet: Sheet) -> Bools:
    """Per channel: the zero injections of buses that draw a current, or that no constant correction reconciles."""
    metering = metered.metering
    balances = metering.is_injection & ~timeline.values.any(axis=1) & timeline.used.any(axis=0)
    misfit = metering.bus[balances & (findings.channels.status == SUSPECT).to_numpy()]
    return np.asarray(balances & np.isin(metering.bus, [*misfit, *sheet.loaded_buses]))


def after_failed_balances(without: Findings, first: Findings, metering: Metering, failed: Bools) -> Findings:
    """The findings `without` those balances. A CT that only they spoke against stays a suspect."""
    accused = first.channels.status.isin([WRONG, SUSPECT]).to_numpy() & ~metering.is_voltage
    unchecked = (without.channels.status == UNVERIFIABLE).to_numpy()
    kept = failed | (accused & unchecked & np.isin(metering.bus, metering.bus[failed]))
    notes = [f"the currents at bus {channel.bus} do not sum to zero" for channel in metering.channels]
    channels = without.channels
    return replace(
        without,
        channels=channels.assign(status=channels.status.mask(kept, SUSPECT), note=np.where(kept, notes, channels.note)),
    )
