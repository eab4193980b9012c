"""Low-rank updates and scores of the posterior, against factoring again."""

from dataclasses import replace

import numpy as np
import pytest

from pmu_quality.joint.linearization import Linearization
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import ORDINARY, Member

BRANCH, CHANNEL, CLOCK, TAP = "branch", "channel", "clock", "tap"
LINE, GROSS = Member(BRANCH, 1), -1
MOVES = {
    "a line": [(LINE, 2)],
    "a gross error of a channel": [(Member(CHANNEL, 3), GROSS)],
    "a tap, whose prior widens by 1e7": [(Member(TAP, 0), 2)],
    "several in turn": [(LINE, 4), (Member(CLOCK, 0), 2), (Member(CHANNEL, 0), 1), (LINE, 2)],
    "there and back": [(LINE, GROSS), (Member(CHANNEL, 2), 3), (LINE, ORDINARY)],
}


def factored(problem, priors):
    linearization = Linearization(problem.model, problem.evidence, problem.parameters, priors.precision())
    return Posterior(linearization, problem.parameters, priors)


@pytest.fixture(scope="module")
def start(problem):
    return factored(problem, problem.priors)


@pytest.mark.parametrize("moves", MOVES.values(), ids=MOVES)
def test_a_moved_posterior_is_the_one_factored_anew(problem, start, moves):
    moved, before = start, start.mean.copy()
    for member, state in moves:
        moved = moved.moved(member, state)
    expected = factored(problem, moved.priors)
    covariance = expected.linearization.solve(np.eye(problem.model.size))
    deviations = np.sqrt(np.diag(covariance))
    assert np.abs((expected.mean - before) / deviations).max() > 0.01
    np.testing.assert_allclose(moved.mean / deviations, expected.mean / deviations, atol=1e-4)
    np.testing.assert_allclose(moved.variance / deviations**2, 1, atol=1e-4)
    for family in expected.blocks:
        slots = problem.model.slots[family]
        scale = deviations[slots][:, :, None] * deviations[slots][:, None, :]
        np.testing.assert_allclose(moved.blocks[family] / scale, expected.blocks[family] / scale, atol=1e-4)
        np.testing.assert_allclose(moved.gains(family), expected.gains(family), atol=0.1, rtol=0.01)
    slots = problem.model.slots[BRANCH][2]
    scale = np.outer(deviations, deviations[slots])
    np.testing.assert_allclose(
        moved.covariance_with(Member(BRANCH, 2)) / scale, covariance[:, slots] / scale, atol=1e-4
    )
    np.testing.assert_array_equal(start.mean, before)


def test_a_fault_that_is_larger_than_its_kind_can_be_gains_nothing(problem, start):
    size, faults = np.abs(start.estimate_in(LINE, 2)).max(), problem.priors.faults

    def gain(largest):
        bounded = replace(faults[BRANCH], largest=np.full(len(problem.model.slots[BRANCH]), largest))
        return factored(problem, replace(problem.priors, faults=faults | {BRANCH: bounded})).gains(BRANCH)[1, 2]

    assert gain(1.1 * size) == pytest.approx(start.gains(BRANCH)[1, 2])
    assert gain(0.9 * size) < -100 < gain(1.1 * size)


def test_the_mean_under_another_state_is_the_one_factored_anew(problem, start):
    expected = factored(problem, problem.priors.with_state(LINE, 2))
    np.testing.assert_allclose(start.mean_if(LINE, 2), expected.mean, atol=1e-7)


@pytest.mark.parametrize(("member", "state"), [(LINE, 2), (Member(CHANNEL, 3), 3), (Member(TAP, 0), 1)])
def test_a_gain_is_the_ratio_of_marginal_likelihoods(problem, start, member, state):
    def log_evidence(posterior):
        covariance = posterior.linearization.solve(np.eye(problem.model.size))
        deviations = np.sqrt(np.diag(covariance))
        correlation, mean = covariance / np.outer(deviations, deviations), posterior.mean / deviations
        volume = np.linalg.slogdet(correlation)[1] + 2 * np.log(deviations).sum()
        volume += np.linalg.slogdet(posterior.priors.precision().toarray())[1]
        return (mean @ np.linalg.solve(correlation, mean) + volume) / 2

    ratio = log_evidence(factored(problem, problem.priors.with_state(member, state))) - log_evidence(start)
    expected = ratio + problem.priors.faults[member.family].log_odds[state]
    assert start.gains(member.family)[member.number, state] == pytest.approx(expected, abs=0.01)
