"""One line alone: total least squares with each phasor weighted by its noise, and the covariance of the result."""

from dataclasses import dataclass

import numpy as np

from pmu_quality.arrays import Complexes
from pmu_quality.methods.line_ends.lines import MeteredLine
from pmu_quality.methods.line_ends.plane import UnverifiableError, correlation_inflation, fit_plane

_VAGUEST = 0.1  # standard deviation of a logarithm, beyond which first-order errors mean nothing

# The logarithms of (W, τVq/τVp, z τIp/τVp, z τIq/τVp) from those of the measured (Y_pp, Y_pq, Y_qp, Y_qq)
_FROM_ADMITTANCES = np.array([[1, -1, -1, 1], [-1, 1, -1, 1], [-1, -1, -1, 1], [0, 0, -2, 0]]) / 2


@dataclass(frozen=True, eq=False)
class BranchFit:
    """All that one line's phasors determine. τ is a correction factor, p the from end and q the to end."""

    line: MeteredLine
    gain: complex  # W = 1 + z jb/2
    voltage_ratio: complex  # τVq / τVp
    impedances: Complexes  # z τIp / τVp and z τIq / τVp
    covariance: Complexes  # of the logarithms of those four, in that order


def fit_branch(line: MeteredLine) -> BranchFit:
    """Total least squares with each phasor weighted by its noise: the plane of the two strongest singular vectors."""
    plane = fit_plane(line)
    within, across = (line.noise[:, None] * plane.directions[:, part] for part in (slice(2), slice(2, 4)))
    frames = len(plane.phasors)
    noise = plane.power[2:].mean() * frames / (frames - 2)
    tilt = noise * plane.power[:2] / (frames * (plane.power[:2] - noise) ** 2)
    tilt *= correlation_inflation(plane.misfit, plane.phasors[:, 0])
    with np.errstate(all="ignore"):
        to_plane = np.linalg.pinv(within[:2])
        admittance = within[2:] @ to_plane
        # The plane tilts by across @ E, where E has independent entries of variance `tilt`, column by column.
        response = np.kron(across[2:] - admittance @ across[:2], to_plane.T * np.sqrt(tilt))
        spread = _FROM_ADMITTANCES @ (response / admittance.reshape(4, 1))
    if not (np.linalg.norm(spread, axis=1) < _VAGUEST).all():
        raise UnverifiableError(
            "the change of load on it hardly shows in its voltage drop. Record over a wider change of load"
        )
    (own_p, mutual_p), (mutual_q, own_q) = admittance
    gain = np.sqrt(own_p * own_q / (mutual_p * mutual_q))
    impedances = np.array([gain / own_p, -1 / mutual_q])
    # Coupling that the model lacks adds a voltage drop, whose steady part looks like a ratio between the VTs.
    drop = line.model_error * np.abs(impedances[0] * plane.phasors[:, 2]).mean()
    covariance = spread @ spread.conj().T + np.diag([0, drop**2, 0, 0])
    return BranchFit(line, gain, -gain * mutual_p / own_p, impedances, covariance)
