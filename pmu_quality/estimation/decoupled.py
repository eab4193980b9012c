"""The linear state estimator, factored once for all frames. Three phases are solved mode by mode."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pmu_quality.arrays import Bools, Complexes, Floats, Sparse
from pmu_quality.estimation.least_squares import factor_gain, scale_rows
from pmu_quality.estimation.observability import observability
from pmu_quality.network.sequence import TO_PHASES

_SETTLED = 1e-9  # p.u.
_MOST_SWEEPS = 40
_SWEEP_ORDER = (1, 0, 2)  # the positive sequence is the largest, so the others start from its best value


class DecoupledEstimator:
    """Weighted least squares for z = H v. Readings are [channel, frame] and states [solved column, frame].

    Each mode has its own gain matrix. What untransposed lines and unequal weights leave between the modes is
    compensated from the last estimate, sweep by sweep, which converges to the fully coupled solution.
    """

    def __init__(self, matrix: Sparse, noise: Floats, phases: int, decouple: bool = True) -> None:
        seen = observability(matrix)
        self.columns = np.flatnonzero(seen.independent)
        self.observable: Bools = seen.observable
        self.matrix = matrix if len(self.columns) == matrix.shape[1] else sparse.csr_array(matrix[:, self.columns])
        self.noise = noise
        self._weighted_adjoint = sparse.csr_array(scale_rows(self.matrix, noise**-2).conj().T)
        self._gain = self._weighted_adjoint @ self.matrix
        by_bus = seen.independent.reshape(-1, phases)
        self._in_modes = decouple and phases == 3 and bool((by_bus.all(axis=1) == by_bus.any(axis=1)).all())

    def states(self, readings: Complexes, refine: bool = False) -> Complexes:
        states = self._solve(self._weighted_adjoint @ readings)
        return states + self._solve(self._weighted_adjoint @ (readings - self.matrix @ states)) if refine else states

    def response_to(self, channels: Bools) -> Complexes:
        """The states that a reading of 1 in each of these channels gives."""
        return self._solve(self._weighted_adjoint[:, np.flatnonzero(channels)].toarray())

    @cached_property
    def _coupled(self) -> Sparse:
        return factor_gain(self._gain)

    @cached_property
    def _modes(self) -> tuple[Sparse, list[tuple[slice, Sparse, Sparse]]]:
        """The transform from modes to phases, and for each mode its rows, its factors and its outward coupling."""
        buses = len(self.columns) // 3
        transform = sparse.hstack(
            [sparse.kron(sparse.eye_array(buses), TO_PHASES[:, [mode]]) for mode in range(3)], "csr"
        )
        gain = sparse.csr_array(transform.conj().T @ self._gain @ transform)
        modes = []
        for mode in _SWEEP_ORDER:
            rows = slice(mode * buses, (mode + 1) * buses)
            others = np.ones(3 * buses)
            others[rows] = 0
            modes.append(
                (rows, factor_gain(gain[rows, rows]), sparse.csr_array(gain[rows] @ sparse.diags_array(others)))
            )
        return transform, modes

    def _solve(self, right: Complexes) -> Complexes:
        if len(self.columns) == 0:
            return right
        if self._in_modes:
            transform, modes = self._modes
            target, states = transform.conj().T @ right, np.zeros(right.shape, complex)
            for _ in range(_MOST_SWEEPS):
                change = 0.0
                for rows, factors, coupling in modes:
                    better = factors.solve(target[rows] - coupling @ states)
                    change, states[rows] = max(change, np.abs(better - states[rows]).max()), better
                if change < _SETTLED * max(1, np.abs(states).max()):
                    return np.asarray(transform @ states)
            self._in_modes = False  # the modes are too tightly coupled, as when phases are metered unevenly
        return np.asarray(self._coupled.solve(right))
