"""From the fitted joint model to Findings."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from pmu_quality.arrays import Complexes, Floats, Ints
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG, Findings, branch_table, channel_table
from pmu_quality.joint.fit import Fit
from pmu_quality.joint.model import BRANCH, CHANNEL, CLOCK, PHASE_SET, TAP, JointModel
from pmu_quality.joint.priors import Member
from pmu_quality.joint.search import near_faults, rivals_of
from pmu_quality.network.line_model import LineEstimates
from pmu_quality.prose import counted, listed
from pmu_quality.verdicts.branches import branch_title, judge_branches, rival_note
from pmu_quality.verdicts.causes import clock_cause, likely_cause
from pmu_quality.verdicts.channels import (
    channel_error_note,
    checked_channels,
    erratic_channels,
    erratic_note,
    loose_check_note,
    outside_class,
    unchecked_channel_note,
)
from pmu_quality.verdicts.rule import beyond_doubt

_LEAST_TAP_CHANGE = 0.002
_FREE = 0.5  # prior deviation of a parameter that is left to the data


def fit_notices(fit: Fit, noise: Floats) -> list[str]:
    notices = []
    if not fit.settled:
        notices.append(
            "The fit did not settle, so its findings are only suspects. Check the map and the case's switching "
            "states, mend the grossest finding, and audit again."
        )
    if count := int((fit.noise > 1.5 * noise).sum()):
        notices.append(f"The model misses {counted(count, 'channel')} by more than noise; the intervals allow for it.")
    return notices


def doubted(findings: Findings) -> Findings:
    """What is left of the findings of a fit that does not hold: leads, and no verdicts."""

    def demoted(table: pd.DataFrame) -> pd.DataFrame:
        note = table.note.where(table.status != OK, "the fit as a whole does not hold; see the notices")
        return table.assign(status=table.status.replace({WRONG: SUSPECT, OK: UNVERIFIABLE}), note=note)

    return replace(findings, **{name: demoted(getattr(findings, name)) for name in ("lines", "channels", "branches")})


class Judgement:
    """The statuses of everything in one fit."""

    def __init__(self, model: JointModel, fit: Fit, limits: Floats, tolerance: float) -> None:
        self._model, self._posterior, self._noise, self._limits = model, fit.posterior, fit.noise, limits
        self._tolerance = tolerance
        slots, sizes = model.slots[BRANCH], np.arange(model.lines.width) < 3

        def estimates(mean: Floats, covariance: Floats) -> LineEstimates:
            return model.lines.estimates(fit.parameters[slots], mean - fit.parameters[slots], covariance)

        # Each line is reported as if it alone were free, so its estimate is not drawn toward the case under audit.
        found = estimates(*fit.posterior.freed(BRANCH, np.diag(_FREE**2 * sizes)))
        expected = estimates(fit.posterior.mean[slots], fit.posterior.blocks[BRANCH])
        self._correction = 1 / model.gains(fit.posterior.mean)
        self._deviations = self._gain_deviations()
        self._deviations[:, 0] *= np.abs(self._correction)
        self._outside = outside_class(self._correction, self._deviations, limits)
        self.branches = judge_branches(model.lines, found, expected, model.metering, tolerance, {})
        self._rivals = self._find_rivals()
        if by_row := {
            int(model.lines.rows[m.number]): names for m, names in self._rivals.items() if m.family == BRANCH
        }:
            self.branches = judge_branches(model.lines, found, expected, model.metering, tolerance, by_row)

    def channel_table(self, columns: Complexes, noise: Floats) -> pd.DataFrame:
        """For the columns that were fitted, and their noise before any widening."""
        metering = self._model.metering
        erratic = erratic_channels(self._noise, noise, columns, self._limits)
        alone, covariance = self._posterior.freed(CHANNEL, _FREE**2 * np.eye(2))
        sharpness = np.sqrt(np.einsum("mww->mw", covariance))
        checked = checked_channels(alone, sharpness, self._limits)
        correction = self._correction
        rivals: dict[int, list[str]] = defaultdict(list)
        for member, names in self._rivals.items():
            for index in self._channels_of(member).tolist():
                rivals[index] += names
        clocks = {
            int(self._model.clock_buses[member.number]): float(
                self._posterior.mean[self._model.slots[CLOCK][member.number, 0]]
            )
            for member in self._posterior.priors.faulty()
            if member.family == CLOCK
        }
        status, notes = [], []
        for index, channel in enumerate(metering.channels):
            state, parts = OK, [loose_check_note(sharpness[index], self._limits[index])]
            if not checked[index]:
                state, parts = UNVERIFIABLE, [unchecked_channel_note(metering, index)]
            if not self._model.has_signal[index]:
                parts = ["reads nothing but noise, so it has no ratio to check; a recording with load on it would"]
            if self._outside[index]:
                clock = clocks.get(int(metering.bus[index]))
                own = complex(correction[index] * np.exp(1j * (clock or 0)))
                causes = [likely_cause(channel, own), "" if clock is None else clock_cause(channel.bus, clock)]
                state, parts = WRONG, [channel_error_note(complex(correction[index]))]
                parts += [f"this looks like {cause}" for cause in causes if cause]
            if index in rivals:
                state, parts = SUSPECT, [*(parts if state == WRONG else []), rival_note(rivals[index])]
            if erratic[index]:
                state, parts = SUSPECT, [erratic_note(metering, erratic, index)]
            status.append(state)
            notes.append("; ".join(parts))
        return channel_table(metering.channels, status, correction, self._deviations, notes)

    def branch_table(self) -> pd.DataFrame:
        network = self._model.network
        findings = self.branches.transformer_findings(network)
        for number, row in enumerate(self._model.transformers.rows.tolist()):
            member = Member(TAP, number)
            parts = self._tap_differences(number)
            if member in self._rivals:
                findings.append((row, SUSPECT, "tap", "; ".join([*parts, rival_note(self._rivals[member])])))
            elif parts:
                findings.append((row, WRONG, "tap", "; ".join(parts)))
        return branch_table(network, findings)

    def _tap_differences(self, number: int) -> list[str]:
        if not self._posterior.priors.states[TAP][number]:
            return []
        change = self._posterior.mean[self._model.slots[TAP][number]]
        deviation = np.sqrt(np.diag(self._posterior.blocks[TAP][number]))
        case = self._model.network.tap[self._model.transformers.rows[number]]
        ratio, shift = abs(case) * np.exp(change[0]), np.angle(case) + change[1]
        texts = [
            f"the tap is {ratio:.4f} ± {ratio * deviation[0]:.4f} against {abs(case):.4f} in the case",
            f"the shift is {np.rad2deg(shift):.2f}° ± {np.rad2deg(deviation[1]):.1g} "
            f"against {np.angle(case, deg=True):.2f}° in the case",
        ]
        differs = np.abs(change) > np.maximum(beyond_doubt(self._model.slots[TAP].size) * deviation, _LEAST_TAP_CHANGE)
        return [text for text, shown in zip(texts, differs, strict=True) if shown]

    def _gain_deviations(self) -> Floats:
        """[channel, (log ratio, angle)]: of a channel's own gain together with the faulty ones that it shares."""
        model, posterior = self._model, self._posterior
        variance = np.einsum("mww->mw", posterior.blocks[CHANNEL]).copy()
        for member in posterior.priors.faulty():
            if member.family in (PHASE_SET, CLOCK):
                channels, columns = self._channels_of(member), posterior.covariance_with(member)
                with_total = model.log_gains[channels] @ columns
                own = columns[model.slots[CHANNEL][channels]]
                variance[channels, 1] += with_total[:, -1].imag + own[:, 1, -1]
                if member.family == PHASE_SET:
                    variance[channels, 0] += with_total[:, 0].real + own[:, 0, 0]
        return np.asarray(np.sqrt(np.abs(variance)))

    def _channels_of(self, member: Member) -> Ints:
        metering = self._model.metering
        if member.family == CLOCK:
            return np.flatnonzero(metering.bus == self._model.clock_buses[member.number])
        if member.family == PHASE_SET:
            return np.asarray(metering.phase_sets[member.number])
        return np.array([member.number] if member.family == CHANNEL else [], np.int64)

    def _is_finding(self, member: Member) -> bool:
        if member.family == BRANCH:
            return bool(self.branches.status[self._model.lines.rows[member.number]] == WRONG)
        if member.family == TAP:
            return bool(self._tap_differences(member.number))
        return bool(self._outside[self._channels_of(member)].any())

    def _matters(self, member: Member, estimate: Floats) -> bool:
        """It would be a finding, were it certain."""
        if member.family == BRANCH:
            return bool(np.abs(np.expm1(estimate[:3])).max() > self._tolerance)
        if member.family == TAP:
            return bool(np.abs(estimate).max() > _LEAST_TAP_CHANGE)
        limits = self._limits[self._channels_of(member)].max(axis=0)[-len(estimate) :]
        return bool((np.abs(estimate) > 2 * limits + 0.002).any())

    def _find_rivals(self) -> dict[Member, list[str]]:
        """For each suspect, the names of the others in its circle."""
        rivals: dict[Member, dict[str, None]] = defaultdict(dict)
        faulty = self._posterior.priors.faulty()
        findings = set(filter(self._is_finding, faulty))
        for member in faulty:
            own, others = set(self._channels_of(member).tolist()), []
            for rival, estimate in rivals_of(self._posterior, member).items():
                same_channels = own and own == set(self._channels_of(rival).tolist())
                # A harmless deviation becomes a suspect only when a harmful one could hide behind it.
                if not same_channels and (member in findings or self._matters(rival, estimate)):
                    others.append(rival)
            for suspect in [member, *others] if others else []:
                if suspect == member or suspect not in findings:
                    rivals[suspect] |= dict.fromkeys(self._name(one) for one in [member, *others] if one != suspect)
        # Where ordinary lines spread widely, a line can pass the tolerance without being taken as faulty.
        lines = [Member(BRANCH, number) for number in range(len(self._model.lines.rows))]
        if unexamined := [line for line in lines if self._is_finding(line) and line not in findings]:
            for rival, mean in near_faults(self._posterior):
                for line in unexamined:
                    slots = self._model.slots[BRANCH][line.number]
                    if self._matters(line, self._posterior.mean[slots]) and not self._matters(line, mean[slots]):
                        rivals[line][self._name(rival)] = rivals[rival][self._name(line)] = None
        return {member: list(names) for member, names in rivals.items()}

    def _name(self, member: Member) -> str:
        model, network = self._model, self._model.network
        if member.family == BRANCH:
            return branch_title(network, model.lines.rows[member.number])
        if member.family == TAP:
            return f"the tap of {branch_title(network, model.transformers.rows[member.number])}"
        if member.family == CLOCK:
            return f"the clock at bus {network.bus_numbers[model.clock_buses[member.number]]}"
        channels = [model.metering.channels[index] for index in self._channels_of(member)]
        return listed(channels) if member.family == CHANNEL else f"all phases of {channels[0].instrument}"
