"""The low-rank model and the noise, learned from one block and carried to the next. Arrays are [channel, frame]."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.screening.low_rank import gap_widening, power
from pmu_quality.screening.low_rank_model import filled_values, learn_model, slow_noise_factor


class Fit(NamedTuple):
    filled: Complexes  # the samples in p.u., with their gaps filled
    magnitude: Floats  # RMS, per channel
    widening: Floats  # of each channel's variance, for its gaps and for noise that is slower than the frames
    right: Complexes | None  # orthonormal rows that span the signal, if that is known


@dataclass(eq=False)
class CarriedModel:
    noise: Floats

    @classmethod
    def learned(
        cls, values: Complexes, gaps: Bools, carrier: Complexes, space: StateSpace, size: Floats, is_voltage: Bools
    ) -> tuple[Self, Fit]:
        values = np.where(gaps, 0, values)
        model = learn_model(values, gaps, space, size, is_voltage)
        filled, residuals = filled_values(values, gaps, model)
        widening = slow_noise_factor(residuals, gaps, carrier) * gap_widening(model.right, gaps)
        return cls(model.noise), Fit(filled, np.sqrt(power(filled).mean(axis=1)), widening, None)

    def fitted(self, values: Complexes, gaps: Bools) -> Fit | None:
        return None
