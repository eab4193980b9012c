"""The algorithm of section IV-D of Khalili and Abur as printed: correct the largest error, and test again."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.estimation.measurement import Metering
from pmu_quality.methods.nlm.published.local import THRESHOLD, Correction, LocalProblem
from pmu_quality.methods.nlm.published.modes import ModalModel, Mode, normalized_residuals
from pmu_quality.network.model import Network

# The paper's loop has no end if its assumptions fail.
_MOST_SUSPECTS, _MOST_BAD_DATA = 100, 300
_RUNAWAY = 10  # a value that grows this many times shows that the loop diverges
_NEGATIVE = 2


class Suspect(NamedTuple):
    row: int
    quantity: int  # r, x or b
    multiplier: float  # the largest of the zero and the positive sequence
    correction: Correction


@dataclass(eq=False)
class Identification:
    network: Network  # with the corrections
    suspects: list[Suspect] = field(default_factory=list)  # in turn, with those that step 12 acquitted
    bad_data: int = 0  # how many readings step 9 corrected
    ended: bool = False  # by step 9's own criterion


def identify(network: Network, metering: Metering, readings: Complexes, noise: Floats) -> Identification:
    """`readings` are [channel, snapshot], each with this noise."""
    outcome = Identification(network)
    with suppress(np.linalg.LinAlgError):  # a correction that is no line; the outcome has not ended then
        _correct_in_turn(outcome, metering, readings.copy(), noise)
    return outcome


def _correct_in_turn(outcome: Identification, metering: Metering, readings: Complexes, noise: Floats) -> None:
    network = outcome.network
    acquitted = np.zeros((len(network.lines), 3), bool)  # or step 12 would send the loop back to them for ever
    while len(outcome.suspects) < _MOST_SUSPECTS:
        model = ModalModel.of(outcome.network, metering, noise)
        multipliers = _after_bad_data(model, readings, acquitted, outcome)
        if multipliers is None:
            break
        line, quantity = map(int, np.unravel_index(multipliers.argmax(), multipliers.shape))
        row = int(network.lines[line])
        correction = LocalProblem.of(outcome.network, metering, readings, noise, row).corrected(quantity)
        if _has_diverged(network, row, correction.matrices):
            break
        outcome.suspects.append(Suspect(row, quantity, float(multipliers.max()), correction))
        if correction.cycles:
            outcome.network = _with_line(outcome.network, row, correction.matrices)
        else:
            acquitted[line, quantity] = True


def _after_bad_data(model: ModalModel, readings: Complexes, acquitted: Bools, outcome: Identification) -> Floats | None:
    """Steps 4 to 9. Corrects `readings` until a multiplier is the largest, and gives the multipliers; None to stop."""
    tested = [(place, mode) for place, mode in enumerate(model.modes) if mode.index != _NEGATIVE]
    variances = {mode: model.terminal_variances(mode) for _, mode in tested}
    most = _RUNAWAY * np.abs(readings).max()
    while outcome.bad_data < _MOST_BAD_DATA and np.abs(readings).max() < most:
        voltages, residuals = model.estimate(readings)
        by_mode = [model.multipliers(mode, variances[mode], voltages, residuals[place]) for place, mode in tested]
        multipliers = np.where(acquitted, 0, np.max(by_mode, axis=0))
        parts = {mode: normalized_residuals(mode, residuals[place]).copy().view(float) for place, mode in tested}
        mode = max(parts, key=lambda mode: np.abs(parts[mode]).max())
        largest = np.abs(parts[mode]).max()
        if max(largest, multipliers.max(initial=0)) <= THRESHOLD:
            outcome.ended = True
            return None
        if multipliers.max(initial=0) >= largest * (1 - 1e-6):
            return multipliers
        _correct(readings, mode, parts[mode])
        outcome.bad_data += 1
    return None


def _correct(readings: Complexes, mode: Mode, parts: Floats) -> None:
    """Takes the estimated error out of the part with the largest normalized residual, and leaves the other modes."""
    channel, part = np.unravel_index(np.abs(parts).argmax(), parts.shape)
    error = parts[channel, part] / np.sqrt(mode.solver.redundancy[channel]) * 1j ** (part % 2)
    weights = mode.transform[[channel]].toarray()[0]
    readings[:, part // 2] -= error * weights.conj() / np.vdot(weights, weights)


def _has_diverged(network: Network, row: int, matrices: Floats) -> bool:
    size = abs(network.impedance[row])
    return not (np.abs(matrices).max(axis=(1, 2)) < _RUNAWAY * np.array([size, size, 1 + network.charging[row]])).all()


def _with_line(network: Network, row: int, matrices: Floats) -> Network:
    if matrices.shape[-1] == 1:
        return network.with_values(np.array([row]), matrices[None, :, 0, 0])
    return network.with_phase_matrices(np.array([row]), (matrices[0] + 1j * matrices[1])[None], matrices[None, 2])
