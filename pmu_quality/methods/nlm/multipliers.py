"""Normalized Lagrange multipliers (equations 32 to 34), and the priors under which they are the paper's."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.joint.model import BRANCH, CHANNEL, JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import ASSUMED_KINDS, ORDINARY, Faults, Member, Priors
from pmu_quality.network.line_model import QUANTITIES, LineModel
from pmu_quality.network.sequence import PAIR_COLUMNS, PAIR_ROWS, PAIRS

FREE = 0.5  # so weak a prior that it matters only where the paper's equation 44 is singular
CHANCE = 0.003
FREE_CHANNEL, FREE_BRANCH = 1, 0b111
ENTRIES = [f"{quantity}_{pair}" for quantity in QUANTITIES for pair in PAIRS]


class Multiplier(NamedTuple):
    size: float
    member: Member
    quantity: int  # r, x or b of a branch


def exact_priors(model: JointModel, limits: Floats, line_spread: float = 0.0) -> Priors:
    """Everything is as stated until it is set free. A branch's state has one bit each for r, x and b."""
    priors = Priors.of(model, limits)
    spreads = np.zeros_like(priors.spreads)
    spreads[:3], spreads[list(ASSUMED_KINDS)] = line_spread, priors.spreads[list(ASSUMED_KINDS)]
    freed = [
        (CHANCE ** bits.bit_count(), np.diag(FREE**2 * (bits >> model.lines.quantity & 1))) for bits in range(1, 8)
    ]
    faults = {BRANCH: Faults.of(*freed), CHANNEL: Faults.of((CHANCE, FREE**2 * np.eye(2)))}
    never = {name: Faults(kind.covariances[:1], kind.log_odds[:1]) for name, kind in priors.faults.items()}
    return replace(priors, spreads=spreads, faults=never | faults)


def normalized_multipliers(posterior: Posterior, family: str) -> Floats:
    """[member, parameter] |λ| / √Λ, with whatever is already free estimated alongside."""
    information, multiplier = (part[posterior.priors.slots[family]] for part in posterior.single_testimony())
    return np.asarray(np.abs(multiplier) / np.sqrt(information + 1))


def largest_multiplier(posterior: Posterior) -> Multiplier:
    """Among what is still held. A channel's multiplier is its normalized residual, summed over all frames."""
    states = posterior.priors.states
    lines = normalized_multipliers(posterior, BRANCH) * (1 - (states[BRANCH][:, None] >> np.arange(3) & 1))
    channels = normalized_multipliers(posterior, CHANNEL).max(axis=1) * (states[CHANNEL] == ORDINARY)
    if lines.size and lines.max() >= channels.max():
        number, quantity = np.unravel_index(lines.argmax(), lines.shape)
        return Multiplier(float(lines.max()), Member(BRANCH, int(number)), int(quantity))
    return Multiplier(float(channels.max()), Member(CHANNEL, int(channels.argmax())), 0)


def entry_directions(lines: LineModel, parameters: Floats, number: int) -> Floats:
    """[entry, parameter]: the step of one branch's parameters that moves each of ENTRIES alone, by 1 p.u."""
    slopes = lines.matrices(parameters)[1][number][:, PAIR_ROWS, PAIR_COLUMNS]
    by_parameter = slopes[:, None, :] * (lines.quantity[:, None] == np.arange(3))[:, :, None]
    return np.linalg.inv(by_parameter.reshape(lines.width, len(ENTRIES)))


def entry_multipliers(model: JointModel, posterior: Posterior, number: int) -> Floats:
    """Equation 39: one multiplier for each of ENTRIES of one branch of a three-phase model, at its stated values."""
    information, multiplier = (part[0] for part in posterior.testimony(BRANCH, np.array([number])))
    directions = entry_directions(model.lines, np.zeros(model.slots[BRANCH].shape), number)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.asarray(
        np.abs(directions @ multiplier) / np.sqrt(np.einsum("ew,wv,ev->e", directions, information, directions) + 1)
    )
