"""The paper's loop: find the suspect line, name its parameter, estimate all suspects together, and test again."""

from dataclasses import dataclass, field

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.fitting.fit import Fit, converged, fit_in_rounds, stepped
from pmu_quality.fitting.gross import gross_faults
from pmu_quality.fitting.linearization import Evidence
from pmu_quality.fitting.model import BRANCH, CHANNEL, JointModel
from pmu_quality.fitting.posterior import Posterior
from pmu_quality.fitting.priors import Member, Priors
from pmu_quality.fitting.search import pruned
from pmu_quality.fitting.verdicts import beyond_doubt
from pmu_quality.methods.nlm.local import MOST_COLUMNS, SubNetwork, local_multipliers
from pmu_quality.methods.nlm.modal import PositiveMode
from pmu_quality.methods.nlm.multipliers import FREE_CHANNEL, Multiplier, largest_multiplier
from pmu_quality.network.admittance import terminal_buses
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import PAIRS
from pmu_quality.screening.summary import Summary

_ECHO = 0.1  # multipliers below this share of a round's largest may be its echo, and wait for the next round
_LOCAL_THRESHOLD = 3.0
_ESTIMATION_TIERS = 2
_MOST_ROUNDS = 15


@dataclass(frozen=True)
class Detection:
    multiplier: Multiplier
    entries: tuple[float, ...]  # the local three-phase multipliers; empty for a channel or one phase


@dataclass(eq=False)
class Search:
    """The state of the loop. `model` is the positive-sequence one."""

    mode: PositiveMode
    model: JointModel
    summary: Summary
    priors: Priors
    column_count: int = MOST_COLUMNS
    detections: list[Detection] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.network: Network = self.model.network  # with the three-phase estimates so far
        self.correction: Complexes = np.ones(len(self.mode.recorded), complex)
        self.noise = self.mode.noise(self.summary.column_noise)
        self.parameters, self.priors = wiring_faults(self.model, self.columns(), self.noise, self.priors)

    def columns(self) -> Complexes:
        """In three phases the channel corrections are applied too: one phase's error is no positive-sequence gain."""
        readings = self.summary.strongest(self.column_count)
        return self.mode.compensated(self.network, readings, self.summary.column_noise, self.correction)

    def run(self, most_suspects: int, three_phase: bool) -> bool:
        """False if the multipliers stay large with this many suspects, which means that the assumptions fail."""
        threshold = beyond_doubt(self.model.slots[BRANCH].size + self.model.slots[CHANNEL].size)
        for _ in range(_MOST_ROUNDS):
            evidence = Evidence.of(self.model, self.columns(), self.noise)
            self.parameters, linearization = converged(self.model, evidence, self.parameters, self.priors)
            posterior = Posterior(linearization, self.parameters, self.priors)
            if (first := largest_multiplier(posterior).size) < threshold:
                return True
            while (largest := largest_multiplier(posterior)).size >= max(threshold, _ECHO * first):
                if len(posterior.priors.faulty()) >= most_suspects:
                    return False
                posterior = posterior.moved(largest.member, self._freed_state(largest, posterior.priors, three_phase))
            self.priors, self.parameters = posterior.priors, stepped(self.parameters, posterior.mean - self.parameters)
            del linearization, posterior
            if three_phase:
                self._estimate_in_phases()
        return False

    def sub_network(self, limits: Floats) -> tuple[SubNetwork, Priors]:
        """Around all the suspects, with them set free."""
        states, network = self.priors.states, self.model.network
        rows = {
            int(self.model.lines.rows[number]): int(states[BRANCH][number]) for number in np.flatnonzero(states[BRANCH])
        }
        sources = [self.mode.sources(number) for number in np.flatnonzero(states[CHANNEL]).tolist()]
        channels: Ints = np.concatenate([np.zeros(0, np.int64), *sources])
        buses = np.concatenate([terminal_buses(network)[list(rows)].ravel(), self.mode.recorded.bus[channels]])
        local = SubNetwork.around(network, self.mode.recorded, self.summary, buses, _ESTIMATION_TIERS)
        return local, local.priors(limits, rows, channels)

    def _freed_state(self, largest: Multiplier, priors: Priors, three_phase: bool) -> int:
        family, number = largest.member
        entries: Floats = np.zeros(0)
        state = FREE_CHANNEL if family == CHANNEL else int(priors.states[BRANCH][number]) | 1 << largest.quantity
        if family == BRANCH and three_phase:
            readings = self.summary.scaled(self.correction)
            entries = local_multipliers(self.network, self.mode.recorded, readings, int(self.model.lines.rows[number]))
            if entries.max() > _LOCAL_THRESHOLD:
                state |= 1 << int(entries.argmax()) // len(PAIRS)
        self.detections.append(Detection(largest, tuple(entries.tolist())))
        return state

    def _estimate_in_phases(self) -> None:
        local, priors = self.sub_network(np.zeros((len(self.mode.recorded), 2)))
        summary = self.summary.take(local.channels)
        columns = summary.strongest(MOST_COLUMNS)
        start = wiring_faults(local.model, columns, summary.column_noise, priors)
        parameters, last = converged(local.model, Evidence.of(local.model, columns, summary.column_noise), *start)
        # Only the suspects change: the others' small shifts would show up in the next test as errors of the model.
        parameters = start[1].at_fault * (parameters + last.step)
        self.network = local.model.network_at(parameters)
        self.correction[local.channels] = 1 / local.model.gains(parameters)
        self.parameters[self.model.slots[CHANNEL]] = 0


def wiring_faults(model: JointModel, columns: Complexes, noise: Floats, priors: Priors) -> tuple[Floats, Priors]:
    """Start grossly wrong channels near their truth: a multiplier points nowhere when a CT is reversed."""
    found, gross = gross_faults(model, columns, noise, Priors.of(model, np.full((len(noise), 2), 0.006)))
    log_gains = model.log_gains @ found
    parameters = np.zeros(model.size)
    for number in np.flatnonzero(np.abs(log_gains) > 0.3).tolist() if gross.faulty() else []:
        parameters[model.slots[CHANNEL][number]] = log_gains[number].real, log_gains[number].imag
        priors = priors.with_state(Member(CHANNEL, number), FREE_CHANNEL)
    return parameters, priors


def final_fit(model: JointModel, columns: Complexes, noise: Floats, parameters: Floats, priors: Priors) -> Fit:
    """Estimate the suspects together once more, and acquit those that are not needed."""

    def without_idle_suspects(posterior: Posterior, _: int) -> tuple[Priors, Floats] | None:
        better = pruned(posterior)
        return None if better is posterior else (better.priors, better.mean)

    return fit_in_rounds(model, columns, noise, parameters, priors, without_idle_suspects)
