"""One estimate of all lines, taps, instruments and clocks. docs/methods/joint.md has the mathematics."""

from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.estimation.measurement import Metering
from pmu_quality.findings import Findings
from pmu_quality.joint.fit import Fit, fit_in_rounds
from pmu_quality.joint.gross import gross_faults
from pmu_quality.joint.judgement import Judgement, doubted, fit_notices
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import INSTRUMENT_KINDS, SPREADS, Priors
from pmu_quality.joint.rounding import with_rounding_noise
from pmu_quality.joint.search import LEAST_GAIN, climbed, exchanged
from pmu_quality.joint.spreads import learned_spreads
from pmu_quality.methods.settings import Settings
from pmu_quality.network.model import Network
from pmu_quality.screening.summary import Summary
from pmu_quality.verdicts.channels import channel_limits
from pmu_quality.verdicts.residuals import residual_table

_MOST_COLUMNS = 12  # the cost grows with the cube; weaker patterns add little
_SETTLED_SPREAD = 0.35  # log of the change from one round to the next


def run(network: Network, metering: Metering, summary: Summary, settings: Settings) -> Findings:
    summary = with_rounding_noise(network, metering, summary)
    model = JointModel.of(network, metering, summary.has_signal)
    limits = channel_limits(metering, settings.classes)
    priors = Priors.of(model, limits)
    columns, noise = summary.strongest(_MOST_COLUMNS), summary.column_noise
    fit = fit_in_rounds(model, columns, noise, *gross_faults(model, columns, noise, priors), _revised)

    judged = Judgement(model, fit, limits, settings.tolerance)
    lines, lines_abc = judged.branches.line_tables(network, metering.phases)
    correction = 1 / model.gains(fit.posterior.mean)
    fitted = model.network_at(fit.posterior.mean)
    findings = Findings(
        method="joint",
        lines=lines,
        lines_abc=lines_abc,
        channels=judged.channel_table(columns, noise),
        branches=judged.branch_table(),
        residuals=residual_table(network, fitted, correction, metering, summary, settings.classes),
        notices=tuple(_notices(fit, noise)),
        settings={"line_spread": dict(zip("rxb", fit.posterior.priors.spreads[:3].tolist(), strict=True))},
    )
    return findings if fit.settled else doubted(findings)


def _revised(posterior: Posterior, round_number: int) -> tuple[Priors, Floats] | None:
    """Add and drop faults, and learn the spreads; once that changes nothing, try exchanges."""
    before = posterior.priors.spreads
    better = climbed(posterior, LEAST_GAIN, share=0.02)
    spreads = learned_spreads(better)
    if better is posterior and np.abs(np.log((spreads + 3e-4) / (before + 3e-4))).max() < _SETTLED_SPREAD:
        better = exchanged(posterior)
        if better is posterior:
            return None
    if round_number > 6:  # halve the steps of a spread that swings
        spreads = np.where(before * spreads > 0, np.sqrt(before * spreads), spreads)
    return replace(better.priors, spreads=spreads), better.mean


def _notices(fit: Fit, noise: Floats) -> list[str]:
    notices = fit_notices(fit, noise)
    for kind in INSTRUMENT_KINDS:
        if spread := fit.posterior.priors.spreads[kind]:
            notices.append(
                f"The data show {list(SPREADS)[kind]} as a whole, by a spread of {100 * spread:.2g} %. The audit "
                "allowed for that; check --instrument-class."
            )
    return notices
