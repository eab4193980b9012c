"""A constant error of a PMU's clock, which turns all its angles alike."""

import numpy as np

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.findings import OK, SUSPECT, UNVERIFIABLE, WRONG
from pmu_quality.joint.priors import Faults, Prior
from pmu_quality.joint.sheet import FREE, ClockEntry, Estimates, Limits, Sheet
from pmu_quality.joint.unknowns.base import Factor
from pmu_quality.joint.unknowns.gain import INSTRUMENT_FAULT
from pmu_quality.verdicts.branches import rival_note
from pmu_quality.verdicts.causes import clock_cause
from pmu_quality.verdicts.rule import beyond_doubt

_LARGEST_ANGLE = 0.01  # radians: all of the 1 % total vector error that IEEE C37.118.1 allows


class Clocks(Factor):
    name = "clock"

    @property
    def nodes(self) -> Ints:
        return self.metered.pmus

    @property
    def parts(self) -> Complexes:
        return np.array([1j])

    def membership(self) -> Sparse:
        return self.metered.by_bus(self.nodes)

    def prior(self, limits: Limits) -> Prior:
        return Prior(Faults.of((0.002, np.array([[INSTRUMENT_FAULT**2]])), (0.002, np.array([[1.0]]))))

    def after_rough_step(self, values: Floats, step: Floats, stepped: Floats) -> Floats:
        return np.asarray(np.angle(np.exp(1j * stepped)))

    def title(self, number: int) -> str:
        return f"the clock at bus {self.metered.network.bus_numbers[self.nodes[number]]}"

    def report(self, estimates: Estimates, sheet: Sheet) -> None:
        mean, covariance = estimates.freed(np.array([[FREE**2]]))
        threshold = beyond_doubt(len(mean))
        for number, bus in enumerate(self.nodes.tolist()):
            angle, deviation = float(mean[number, 0]), float(np.sqrt(covariance[number, 0, 0]))
            degrees, cause = float(np.rad2deg(angle)), clock_cause(self.metered.network.bus_numbers[bus], angle)
            if estimates.at_fault[number]:
                for channel in self.channels_of(number).tolist():
                    sheet.shared_angles[channel] = float(estimates.mean[number, 0])
                    sheet.causes[channel].append(cause)
            if number in estimates.rivals:
                entry = ClockEntry(SUSPECT, rival_note(estimates.rivals[number]), degrees)
            elif estimates.at_fault[number] and abs(angle) > max(threshold * deviation, _LARGEST_ANGLE):
                entry = ClockEntry(WRONG, f"this looks like {cause}", degrees)
            elif deviation < _LARGEST_ANGLE and abs(angle) < _LARGEST_ANGLE + 2 * deviation:
                entry = ClockEntry(OK, angle_deg=degrees)
            else:
                entry = ClockEntry(UNVERIFIABLE)
            sheet.clocks[bus].append(entry)
