"""How far each channel is from the network model, before and after the corrections."""

import numpy as np
import pandas as pd

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.findings import Findings
from pmu_quality.network.model import Network
from pmu_quality.screening.low_rank import power
from pmu_quality.screening.summary import Summary


def residual_table(
    case: Network, fitted: Network, correction: Complexes, metering: Metering, summary: Summary, classes: Floats
) -> pd.DataFrame:
    """`Findings.residuals`, for the network and the per-channel corrections that a method arrived at."""
    before = residual_rms(case, metering, summary)
    after = residual_rms(fitted, metering, summary.scaled(correction))
    names = [str(channel) for channel in metering.channels]
    return pd.DataFrame(
        {"channel": names, "noise": summary.noise, "before": before, "after": after, "class": list(classes)}
    )


def residuals_of_tables(
    found: Findings, case: Network, metering: Metering, summary: Summary, classes: Floats
) -> pd.DataFrame:
    """The same for a method that has only its tables to show. An offset counts as a ratio at the RMS magnitude."""
    magnitude = np.maximum(np.linalg.norm(summary.columns, axis=1) / np.sqrt(summary.frames), 1e-9)
    table = found.channels
    correction = (table.ratio + table.mag_offset / magnitude) * np.exp(1j * np.deg2rad(table.angle_deg))
    fitted = case.with_values(case.lines, found.lines[["r", "x", "b"]].to_numpy())
    return residual_table(case, fitted, np.nan_to_num(correction.to_numpy(), nan=1), metering, summary, classes)


def residual_rms(network: Network, metering: Metering, summary: Summary) -> Floats:
    """Per rectangular part: the constant errors, which the summary holds, and the noise, which it does not."""
    noise = summary.noise
    solver = StateSpace.of(metering.matrix(network), metering.phases).solver(noise)
    residuals = solver.residuals(summary.columns / noise[:, None], refine=True)
    rest = max(summary.frames - summary.columns.shape[1], 0) * solver.redundancy
    return np.asarray(noise * np.sqrt((power(residuals).sum(axis=1) / 2 + rest) / summary.frames))
