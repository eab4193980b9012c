"""The positive-sequence view of a recording, in which the suspect line is looked for."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Complexes, Floats, Ints, Sparse
from pmu_quality.errors import InputError
from pmu_quality.estimation.least_squares import StateSpace
from pmu_quality.estimation.measurement import Metering
from pmu_quality.network.model import Network
from pmu_quality.network.sequence import TO_MODES
from pmu_quality.recording.channel import POSITIVE


@dataclass(frozen=True, eq=False)
class PositiveMode:
    recorded: Metering
    metering: Metering  # one positive-sequence channel per instrument
    transform: Sparse  # [that channel, recorded channel]

    @classmethod
    def of(cls, network: Network, recorded: Metering) -> Self:
        sources = {
            channel: {index: 1 + 0j} for index, channel in enumerate(recorded.channels) if channel.phase == POSITIVE
        }
        for members in recorded.phase_sets.tolist():
            sources[recorded.channels[members[0]]._replace(phase=POSITIVE)] = dict(
                zip(members, TO_MODES[1], strict=True)
            )
        if not sources:
            raise InputError(
                "the NLM method needs positive-sequence channels, or phases a, b and c of the same instruments. "
                "Map all three phases, or use --method joint."
            )
        entries = [
            (weight, row, column) for row, parts in enumerate(sources.values()) for column, weight in parts.items()
        ]
        weights, rows, columns = zip(*entries, strict=True)
        transform = sparse.csr_array((weights, (rows, columns)), shape=(len(sources), len(recorded)))
        return cls(recorded, Metering.locate(network, list(sources)), transform)

    def sources(self, channel: int) -> Ints:
        return np.asarray(self.transform.indices[self.transform.indptr[channel] : self.transform.indptr[channel + 1]])

    def noise(self, recorded_noise: Floats) -> Floats:
        return np.asarray(np.sqrt(abs(self.transform).power(2) @ recorded_noise**2))

    def compensated(self, network: Network, columns: Complexes, noise: Floats, correction: Complexes) -> Complexes:
        """Positive-sequence readings less what untransposed lines add from the other modes (equations 11 to 17)."""
        if self.recorded.phases == 1:
            return columns
        space = StateSpace.of(self.recorded.matrix(network), 3)
        states = space.solver(noise).states(columns * (correction / noise)[:, None], refine=True)
        voltages = np.zeros((network.bus_count * 3, columns.shape[1]), complex)
        voltages[space.columns] = states
        positive = TO_MODES[1] @ voltages.reshape(network.bus_count, 3, -1)
        coupling = self.transform @ (space.matrix @ states) - self.metering.matrix(network) @ positive
        return np.asarray(self.transform @ (columns * correction[:, None]) - coupling)
