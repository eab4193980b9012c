"""The joint model's derivatives and sparse algebra, against finite differences and dense least squares."""

import numpy as np
import pytest

from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.model import BRANCH, CHANNEL, CLOCK, PHASE_SET, TAP
from pmu_quality.network.admittance import terminal_admittance


def differences(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.column_stack([(function(point + one) - function(point - one)).T.ravel() / (2 * step) for one in steps])


def weighted_matrix(problem, parameters):
    model = problem.model
    matrix = model.metering.matrix(model.network_at(parameters)).toarray()[:, model.states]
    return matrix * (model.gains(parameters) / problem.evidence.noise)[:, None]


@pytest.fixture(scope="module")
def dense(problem):
    """The Gauss-Newton step of the parameters, its covariance, and the residuals."""
    matrix, readings = weighted_matrix(problem, problem.parameters), problem.evidence.columns
    readings = readings / problem.evidence.noise[:, None]
    states = np.linalg.lstsq(matrix, readings)[0]
    residuals = readings - matrix @ states
    slopes = differences(lambda point: weighted_matrix(problem, point) @ states, problem.parameters)
    by_states = np.kron(np.eye(readings.shape[1]), matrix)
    slopes -= by_states @ np.linalg.lstsq(by_states, slopes)[0]
    spread = np.sqrt(problem.priors.ordinary_variance)
    design = np.vstack([slopes.real * spread, slopes.imag * spread, np.eye(len(spread))])
    wanted = np.concatenate([residuals.T.ravel().real, residuals.T.ravel().imag, -problem.parameters / spread])
    inverse = spread[:, None] * np.linalg.pinv(design)
    return inverse @ wanted, inverse @ inverse.T, residuals


@pytest.fixture(scope="module")
def linearized(problem):
    return Linearization(problem.model, problem.evidence, problem.parameters, problem.priors.precision())


def test_the_currents_follow_lines_and_taps_as_finite_differences_say(problem):
    model, rng = problem.model, np.random.default_rng(1)
    phases, parameters = model.lines.phases, rng.normal(0, 0.1, model.size)
    voltages = rng.normal(size=(model.network.bus_count * phases, 2, 2)) @ [1, 1j]
    expected = differences(lambda point: terminal_admittance(model.network_at(point), phases) @ voltages, parameters)
    found = model.current_jacobian(parameters, model.network_at(parameters), voltages).toarray()
    size = np.abs(expected).max(axis=0)
    assert model.slots[TAP].size == 4
    assert (size[model.slots[TAP]] > 0).all() and (size[model.slots[BRANCH]] > 0).all()
    assert (np.abs(found - expected).max(axis=0) <= 1e-5 * size).all()


def test_a_gain_is_the_product_of_its_channel_its_phase_set_and_its_clock(problem):
    model = problem.model
    parameters = np.random.default_rng(2).normal(0, 0.1, model.size)
    logs = parameters[model.slots[CHANNEL]] @ [1, 1j]
    for members, slots in zip(model.metering.phase_sets, model.slots[PHASE_SET], strict=True):
        logs[members] += complex(*parameters[slots])
    for bus, (slot,) in zip(model.clock_buses, model.slots[CLOCK], strict=True):
        logs[model.metering.bus == bus] += 1j * parameters[slot]
    np.testing.assert_allclose(model.gains(parameters), np.exp(logs))


def test_the_step_is_that_of_dense_least_squares(dense, linearized):
    step, covariance, residuals = dense
    deviations = np.sqrt(np.diag(covariance))
    assert np.abs(step / deviations).max() > 3
    np.testing.assert_allclose(linearized.step / deviations, step / deviations, atol=1e-4)
    np.testing.assert_allclose(linearized.residuals, residuals, atol=1e-6)


def test_the_covariance_is_that_of_dense_least_squares(problem, dense, linearized):
    covariance = dense[1]
    scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.testing.assert_allclose(linearized.solve(np.eye(len(scale))) / scale, covariance / scale, atol=1e-5)
    for family, blocks in linearized.covariance_blocks(problem.model.slots).items():
        slots = problem.model.slots[family]
        own = slots[:, :, None], slots[:, None, :]
        np.testing.assert_allclose(blocks / scale[own], (covariance / scale)[own], atol=1e-5)
