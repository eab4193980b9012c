"""The exact π model with noise on all four phasors, as a quadratic in the line and its instruments' errors.

A phasor is corrected as (magnitude × e^ratio + offset) at (angle + shift). The fifteen parameters are (r, x, b),
then the offsets, the shifts and the logarithms of the ratios of (Vs, Vr, Is, Ir).
"""

from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Complexes, Floats
from pmu_quality.methods.line_ends.plane import correlation_inflation

LINE, OFFSETS, ANGLES, RATIOS = slice(0, 3), slice(3, 7), slice(7, 11), slice(11, 15)
PARAMETERS = 15
_MODEL_ERROR = 2e-5  # of each phasor's size: cleaner data are not trusted further


@dataclass(frozen=True, eq=False)
class Quadratic:
    """chi² ≈ misfit + 2 gradient·d + d·information·d, for a step d from `point`."""

    point: Floats
    misfit: float
    gradient: Floats
    information: Floats


@dataclass(frozen=True, eq=False)
class ExactModel:
    phasors: Complexes  # [frame, 4]
    noise: Floats

    def expand(self, point: Floats) -> Quadratic:
        residuals, slopes = self._linearized(point)
        flat, design = residuals.ravel(), slopes.reshape(PARAMETERS, -1)
        return Quadratic(
            point, float(np.vdot(flat, flat).real), (design.conj() @ flat).real, (design.conj() @ design.T).real
        )

    def with_noise_seen_at(self, point: Floats) -> "ExactModel":
        """The model with its noise scaled to what a fit leaves, and up again for correlation between frames."""
        residuals = self._linearized(point)[0].T
        variance = (np.abs(residuals) ** 2).sum() / (2 * residuals.size - PARAMETERS)
        variance *= correlation_inflation(residuals, self.phasors[:, 0])
        return ExactModel(self.phasors, self.noise * np.sqrt(variance)).floored()

    def floored(self) -> "ExactModel":
        """Phasor by phasor: screening takes an offset for noise, so one may seem far noisier than the others."""
        return ExactModel(self.phasors, np.maximum(self.noise, _MODEL_ERROR * np.abs(self.phasors).mean(axis=0)))

    def _linearized(self, point: Floats) -> tuple[Complexes, Complexes]:
        """Whitened [equation, frame] residuals of the π equations, and their [parameter, equation, frame] slopes."""
        z, half = complex(point[0], point[1]), 0.5j * point[2]
        equations = np.array([[1 + z * half / 2, -1 - z * half / 2, -z / 2, z / 2], [-half, -half, 1, 1]])
        ratio, offset = np.exp(point[RATIOS])[:, None], point[OFFSETS, None]
        readings = self.phasors.T
        corrected = (np.abs(readings) * ratio + offset) * np.exp(1j * (np.angle(readings) + point[ANGLES, None]))
        variance = (self.noise[:, None] * ratio) ** 2
        white = np.linalg.inv(np.linalg.cholesky(equations @ (variance * equations.conj().T)))
        equations = white @ equations
        residuals = equations @ corrected
        # Slopes are taken at the fitted phasors; at the noisy ones they would bias the estimate.
        fitted = corrected - (variance * equations.conj().T) @ residuals
        unit = np.exp(1j * np.angle(fitted))
        drop, total = fitted[0] - fitted[1], fitted[0] + fitted[1]
        by_z = white[:, :1] * (half * drop - fitted[2] + fitted[3]) / 2
        by_b = 0.5j * white @ np.array([z * drop / 2, -total])
        moves = [unit, 1j * fitted, fitted - offset * unit]
        by_instrument = [equations.T[:, :, None] * move[:, None, :] for move in moves]
        return residuals, np.concatenate([[by_z, 1j * by_z, by_b], *by_instrument])


@dataclass(frozen=True, eq=False)
class Fits:
    """One fit for each of several priors."""

    points: Floats  # [fit, parameter]
    deviations: Floats
    misfits: Floats  # chi², the prior's share included


def fit_all(quadratic: Quadratic, centre: Floats, spreads: Floats) -> Fits:
    """Minimize under Gaussian priors about `centre` with [fit, parameter] spreads; a spread of 0 pins a parameter."""
    step = centre - quadratic.point
    gradient = spreads * (quadratic.gradient + quadratic.information @ step)
    covariance = np.linalg.inv(spreads[:, :, None] * quadratic.information * spreads[:, None, :] + np.eye(PARAMETERS))
    scaled = -np.einsum("fij,fj->fi", covariance, gradient)
    steps = step + spreads * scaled
    misfits = quadratic.misfit + ((2 * quadratic.gradient + steps @ quadratic.information) * steps + scaled**2).sum(
        axis=1
    )
    return Fits(quadratic.point + steps, spreads * np.sqrt(np.abs(np.einsum("fii->fi", covariance))), misfits)


def converge(model: ExactModel, start: Floats, centre: Floats, spread: Floats, steps: int = 12) -> Quadratic:
    """Gauss-Newton under one prior; the expansion at its end."""
    quadratic = model.expand(start)
    for _ in range(steps):
        step = fit_all(quadratic, centre, spread[None]).points[0] - quadratic.point
        if step @ quadratic.information @ step < 0.01:
            break
        quadratic = model.expand(quadratic.point + step / max(np.abs(step[3:]).max() / 0.5, 1))
    return quadratic
