"""Split what a line's fit determines into the line and its two CTs.

z times k, b over k and both CTs times k change no measurement. The paper fixes k by assuming that r, x and b moved
by one factor. The CTs' accuracy class fixes k too, so the two can be weighed together, and one can test the other.
"""

from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.methods.slic.branch import BranchFit
from pmu_quality.methods.slic.published import line_gain, quantize

_FINE_STEPS, _WIDE_BAND = (0.005, 0.005, 0.005), 0.5
_LEAST_VARIANCE = 1e-14
_STEPS = 4


@dataclass(frozen=True, eq=False)
class Split:
    values: Floats  # (r, x, b)
    deviations: Floats
    errors: Complexes  # logarithms of the two CTs' corrections
    error_deviations: Floats  # [CT, (ratio, angle)]
    misfit: float  # chi-square


class Observations:
    """ln W, ln(z τIp) and ln(z τIq) as six real observations, once the VT at the from end is calibrated."""

    def __init__(self, fit: BranchFit, voltage_error: complex, voltage_variance: Floats) -> None:
        self.fit = fit
        self.impedances = fit.impedances * np.exp(voltage_error)
        own = fit.covariance[np.ix_([0, 2, 3], [0, 2, 3])] / 2
        self.covariance = np.kron(own.real, np.eye(2)) + np.kron(own.imag, [[0, -1], [1, 0]])
        self.covariance[2:, 2:] += np.kron(np.ones((2, 2)), np.diag(voltage_variance + fit.line.model_error**2))
        self.covariance += _LEAST_VARIANCE * np.eye(6)

    def disagreement(self) -> tuple[complex, Floats]:
        """ln(τIp / τIq), which depends on nothing but the measurements, and its standard deviations."""
        difference = np.hstack([np.zeros((2, 2)), np.eye(2), -np.eye(2)])
        deviations = np.sqrt(np.diag(difference @ self.covariance @ difference.T))
        return np.log(self.impedances[0] / self.impedances[1]), deviations

    def gain_misfit(self, values: Floats) -> float:
        """The chi-square of W alone, which no instrument error can change."""
        return float(abs(np.log(self.fit.gain / line_gain(values))) ** 2 / self.covariance[0, 0])

    def as_case(self, trusted: tuple[bool, bool]) -> Split:
        return self._solve(self.fit.line.case, np.zeros((3, 0)), trusted)

    def common(self, trusted: tuple[bool, bool]) -> Split:
        """r, x and b moved by one factor: the paper's quantization, polished between the bins."""
        case = self.fit.line.case
        return self._solve(quantize(self.fit.gain, case, _FINE_STEPS, _WIDE_BAND), case[:, None], trusted)

    def free(self, trusted: tuple[bool, bool]) -> Split:
        impedance = self.impedances[trusted.index(True)]
        start = np.array([impedance.real, impedance.imag, (2 * (self.fit.gain - 1) / impedance).imag])
        return self._solve(start, np.diag([abs(impedance), abs(impedance), 1]), trusted)

    def _solve(self, values: Floats, moves: Floats, trusted: tuple[bool, bool]) -> Split:
        """Gauss-Newton on (r, x, b) along the columns of `moves`, with the trusted CTs within their class."""
        used = np.repeat([True, *trusted], 2)
        prior = np.concatenate([np.zeros(2), *(sensor.spread**2 for sensor in self.fit.line.sensors[2:])])
        weight = np.zeros((6, 6))
        weight[np.ix_(used, used)] = np.linalg.inv((self.covariance + np.diag(prior))[np.ix_(used, used)])
        for step in range(_STEPS + 1):
            residual, slopes = self._linearized(values)
            design = slopes @ moves
            covariance = np.linalg.inv(design.T @ weight @ design)
            gain = covariance @ design.T @ weight
            if step < _STEPS:
                values = values + moves @ np.clip(gain @ residual, -0.3, 0.3)
        # A CT's correction is what the line leaves of its observation, less the share that is measurement error.
        leaves = np.eye(6) - design @ gain
        to_errors = ((np.eye(6) - self.covariance @ weight) @ leaves)[2:]
        missed = to_errors - np.eye(6)[2:]
        variances = np.diag(to_errors @ self.covariance @ to_errors.T + missed * prior @ missed.T)
        deviations = np.sqrt(np.diag(moves @ covariance @ moves.T))
        # b is (W − 1) / z, whose errors cancel to first order only.
        curvature = abs(values[2]) * (deviations[:2] ** 2).sum() / (values[:2] ** 2).sum()
        return Split(
            values=values,
            deviations=np.hypot(deviations, [0, 0, curvature]),
            errors=((np.eye(6) - self.covariance @ weight) @ residual)[2:].view(complex),
            error_deviations=np.sqrt(np.abs(variances)).reshape(2, 2),
            misfit=float(residual @ weight @ residual),
        )

    def _linearized(self, values: Floats) -> tuple[Floats, Floats]:
        """The six residuals, and their model's slopes by (r, x, b)."""
        impedance, gain = complex(values[0], values[1]), complex(line_gain(values))
        residual = np.log([self.fit.gain / gain, *(self.impedances / impedance)])
        by_impedance = np.array([1, 1j, 0]) / impedance
        by_gain = 0.5j * np.array([values[2], 1j * values[2], impedance]) / gain
        slopes = np.array([by_gain, by_impedance, by_impedance])
        return residual.view(float), np.stack([slopes.real, slopes.imag], axis=1).reshape(6, 3)
