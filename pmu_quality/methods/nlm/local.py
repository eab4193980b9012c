"""The three-phase model of the few buses around the suspects, in which their parameters are named and estimated."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from pmu_quality.arrays import Floats, Ints
from pmu_quality.estimation.measurement import Metering
from pmu_quality.fitting.linearization import Evidence, Linearization
from pmu_quality.fitting.model import BRANCH, CHANNEL, JointModel
from pmu_quality.fitting.posterior import Posterior
from pmu_quality.fitting.priors import Member, Priors
from pmu_quality.methods.nlm.multipliers import FREE_CHANNEL, entry_multipliers, exact_priors
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.screening.summary import Summary

MOST_COLUMNS = 10


@dataclass(frozen=True, eq=False)
class SubNetwork:
    model: JointModel
    channels: Ints  # places among all the channels

    @classmethod
    def around(cls, network: Network, metering: Metering, summary: Summary, buses: Ints, tiers: int) -> Self:
        """The channels that read nothing beyond this many branches from the buses."""
        inside, ends = np.isin(np.arange(network.bus_count), buses), terminal_buses(network)[network.in_service]
        for _ in range(tiers):
            inside[ends[inside[ends].any(axis=1)]] = True
        reads_beyond = abs(metering.matrix(network)) @ np.repeat(~inside, metering.phases) > 0
        channels = np.flatnonzero(~reads_beyond & inside[metering.bus])
        return cls(JointModel.of(network, metering.take(channels), summary.has_signal[channels]), channels)

    def priors(self, limits: Floats, rows: Mapping[int, int], channels: Ints) -> Priors:
        """With these branches in these states, and these channels free."""
        priors = exact_priors(self.model, limits[self.channels])
        for number, row in enumerate(self.model.lines.rows.tolist()):
            if row in rows:
                priors = priors.with_state(Member(BRANCH, number), rows[row])
        for number in np.flatnonzero(np.isin(self.channels, channels)).tolist():
            priors = priors.with_state(Member(CHANNEL, number), FREE_CHANNEL)
        return priors


def local_multipliers(network: Network, metering: Metering, summary: Summary, row: int) -> Floats:
    """The paper's second stage: a multiplier for each entry of R, X and B, on the branch and one tier around it."""
    local = SubNetwork.around(network, metering, summary, terminal_buses(network)[row], tiers=1)
    model, summary = local.model, summary.take(local.channels)
    if row not in model.lines.rows:
        return np.zeros(18)
    parameters, priors = np.zeros(model.size), exact_priors(model, np.zeros((len(local.channels), 2)))
    evidence = Evidence.of(model, summary.strongest(MOST_COLUMNS), summary.column_noise)
    posterior = Posterior(Linearization(model, evidence, parameters, priors.precision()), parameters, priors)
    return entry_multipliers(model, posterior, parameters, int(np.searchsorted(model.lines.rows, row)))
