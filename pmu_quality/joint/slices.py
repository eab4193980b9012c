"""The model at every slice of time: its voltages, and what is left of the readings."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.estimation.least_squares import StateSolver
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.segments import Segment
from pmu_quality.joint.unknowns.base import NetworkDrift, OperatingPoints
from pmu_quality.screening.timeline import Timeline


class Slices:
    """Nothing is worked out until it is asked for."""

    def __init__(
        self,
        model: JointModel,
        parameters: Floats,
        segments: Sequence[Segment],
        noise: Floats,
        timeline: Timeline | None,
    ) -> None:
        self._model, self._parameters, self._timeline = model, parameters, timeline
        self.segments, self.noise, self.metering = segments, noise, model.metered.metering
        self.network, self.gains = model.network_at(parameters), model.gains(parameters)
        self.solvers: list[StateSolver] = [
            segment.solver(self.network, model.metered.metering, self.gains, noise) for segment in segments
        ]

    @property
    def timeline(self) -> Timeline:
        if self._timeline is None:
            raise ValueError("these columns were not made from a timeline")
        return self._timeline

    def points(self) -> OperatingPoints:
        return self._points

    @cached_property
    def used(self) -> Bools:
        """[channel, slice]."""
        used = np.zeros(self.timeline.values.shape, bool)
        for segment in self.segments:
            used[:, segment.slices] = segment.used[:, None]
        return used

    @cached_property
    def steadied(self) -> Complexes:
        """[channel, slice]: the readings less all that varies, so that the steady model should fit them."""
        drifts = any(isinstance(kind, NetworkDrift) for kind in self._model.varying)
        return self._less_network_drift(self._points) if drifts else self._true_to_instruments

    @cached_property
    def residuals(self) -> Complexes:
        """[channel, slice], over one frame's noise."""
        residuals = np.zeros_like(self.steadied)
        for segment, solver in zip(self.segments, self.solvers, strict=True):
            residuals[:, segment.slices] = solver.residuals(self._whitened(self.steadied, segment), refine=True)
        return residuals

    @cached_property
    def _true_to_instruments(self) -> Complexes:
        readings = self.timeline.values
        for kind in self._model.varying:
            if not isinstance(kind, NetworkDrift):
                readings = readings - kind.on_slices(self._parameters[self._model.slots[kind.name]], self.points)
        return readings

    @cached_property
    def _points(self) -> OperatingPoints:
        """The drift of the network depends on the voltages, and they on it. It is small, so two passes do."""
        return self._solved(self._less_network_drift(self._solved(self._true_to_instruments)))

    def _less_network_drift(self, points: OperatingPoints) -> Complexes:
        readings = self._true_to_instruments
        for kind in self._model.varying:
            if isinstance(kind, NetworkDrift):
                readings = readings - kind.on_slices(self._parameters[self._model.slots[kind.name]], lambda: points)
        return readings

    def _solved(self, readings: Complexes) -> OperatingPoints:
        network, count = self.network, readings.shape[1]
        voltages = np.zeros((network.bus_count * self._model.metered.phases, count), complex)
        in_service = np.zeros((network.branch_count, count), bool)
        for segment, solver in zip(self.segments, self.solvers, strict=True):
            voltages[np.ix_(segment.states, segment.slices)] = solver.states(self._whitened(readings, segment))
            in_service[:, segment.slices] = segment.in_service[:, None]
        return OperatingPoints(network, self.gains, voltages, in_service)

    def _whitened(self, readings: Complexes, segment: Segment) -> Complexes:
        return np.asarray(readings[:, segment.slices] * (segment.used / self.noise)[:, None])
