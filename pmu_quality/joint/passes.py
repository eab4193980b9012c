"""The whole fit of a recording: gross faults first, then passes that look for events and fit everything again."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pmu_quality.arrays import Bools, Complexes, Floats
from pmu_quality.joint.clock_episodes import ClockEpisode, find_clock_episodes, without_turns
from pmu_quality.joint.disturbances import disturbed_slices
from pmu_quality.joint.evidence import Evidence
from pmu_quality.joint.fit import Fit, fit_in_rounds
from pmu_quality.joint.gross import gross_faults
from pmu_quality.joint.metered import MeteredNetwork
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import Member, Priors
from pmu_quality.joint.rounding import with_rounding_noise
from pmu_quality.joint.search import LEAST_GAIN, RIVAL_MARGIN, climbed, exchanged, regrouped
from pmu_quality.joint.segments import Segment, segments_of
from pmu_quality.joint.sheet import Limits
from pmu_quality.joint.slices import Slices
from pmu_quality.joint.spreads import have_settled, learned_spreads
from pmu_quality.joint.steps import Step, find_steps, hidden_steps
from pmu_quality.joint.unknowns import DRIFTING, STEPPING
from pmu_quality.joint.unknowns.step import BEFORE_RECORDING
from pmu_quality.joint.unknowns.weather import feels_weather
from pmu_quality.network.model import Network
from pmu_quality.screening.timeline import Timeline

_COLUMNS, COLUMNS_WITH_WEATHER = 12, 20  # the cost grows with the cube; weaker singular vectors add little
_MOST_PASSES, _ROUNDS_IF_LARGE = 3, (6, 3, 2)
_EARLY_ROUNDS = 3  # after these, a fault that was missed has been taken for noise
_MOST_COLOUR = 3.0  # screening takes events for slow noise; at first, believe no more of it than this factor
_SKETCH, _DRAWS = 40, 3
_SAME_TIME = 3  # slices

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FitOverTime:
    model: JointModel
    evidence: Evidence  # with the noise before any widening
    fit: Fit
    episodes: list[ClockEpisode]


def fit_over_time(
    case: Network, metered: MeteredNetwork, timeline: Timeline, whole: list[Segment], limits: Limits
) -> FitOverTime:
    """`whole` has the segments with no channel left out for an episode of its clock."""
    most = COLUMNS_WITH_WEATHER if feels_weather(timeline) else _COLUMNS
    kept = np.ones(len(timeline), bool)
    noise = np.minimum(timeline.column_noise, _MOST_COLOUR * timeline.noise)
    evidence = with_rounding_noise(metered, Evidence.over_time(timeline, whole, noise, most, kept))
    model, noise = JointModel.of(metered), evidence.noise
    parameters, priors = gross_faults(model, evidence, model.priors(limits))
    drifting = model.with_varying(kind(metered, timeline) for kind in DRIFTING)
    steps: list[Step] = []
    latest = None
    for number in range(1, _MOST_PASSES + 1):
        slices = Slices(model, parameters, whole, noise, timeline)
        unturned = without_turns(model, parameters, priors)
        for_clocks = slices if unturned is parameters else Slices(model, unturned, whole, noise, timeline)
        episodes, segments = find_clock_episodes(metered, for_clocks), whole
        del for_clocks
        if episodes:
            exclusions = [episode.exclusion(metered) for episode in episodes]
            segments = segments_of(case, metered.metering, timeline, exclusions) or whole
            slices = Slices(model, parameters, segments, noise, timeline)
        found = find_steps(metered, slices)
        new = _not_among(found + hidden_steps(timeline, steps + found), steps)
        kept_before, kept = kept, _kept_slices(model, parameters, steps + new, kept & ~disturbed_slices(slices))
        if latest and not new and (kept >= kept_before).all() and _covered(episodes, latest.episodes, metered):
            return replace(latest, episodes=episodes)
        _log.info("Pass %d of the fit, with %d possible steps.", number, len(steps + new))
        examples = partial(_drift_examples, drifting, drifting.priors(limits), slices)
        evidence = with_rounding_noise(metered, Evidence.over_time(timeline, segments, noise, most, kept, examples))
        del slices, examples
        steps = steps + new
        start = replace(evidence, noise=np.maximum(latest.fit.slow_noise, evidence.least_noise)) if latest else evidence
        later = _with_steps(drifting, timeline, steps)
        parameters, priors = later.continuing(model, parameters), later.priors(limits).continuing(priors)
        parameters, priors = _started(later, parameters, priors, steps, len(steps) - len(new))
        latest = None  # lets go of the factor
        model, latest = (
            later,
            FitOverTime(
                later,
                evidence,
                fit_in_rounds(later, start, parameters, priors, _revised, _ROUNDS_IF_LARGE[number - 1]),
                episodes,
            ),
        )
        parameters, priors = latest.fit.posterior.mean, latest.fit.posterior.priors
    assert latest is not None
    return latest


def _drift_examples(model: JointModel, priors: Priors, slices: Slices) -> Complexes:
    """[row, slice]: a random sketch of the whitened effects of drift that is drawn from its prior."""
    rng, deviations = np.random.default_rng(0), np.sqrt(priors.ordinary_variance)
    examples = np.zeros((_SKETCH, len(slices.timeline)), complex)
    for kind in model.varying * _DRAWS:
        slots = model.slots[kind.name]
        effect = kind.on_slices(rng.normal(size=slots.shape) * deviations[slots], slices.points)
        examples += (rng.normal(size=(_SKETCH, len(effect))) / slices.noise) @ effect
    return np.asarray(examples / np.sqrt(_SKETCH * _DRAWS))


def _revised(posterior: Posterior, round_number: int) -> tuple[Priors, Floats] | None:
    """Add and drop faults, and learn the spreads; once that changes nothing, try exchanges."""
    before = posterior.priors.spreads
    # A large network always has some marginal change to offer, so later rounds ask for more.
    least_gain = float(np.clip(round_number - _EARLY_ROUNDS, LEAST_GAIN, RIVAL_MARGIN))
    better = climbed(posterior, least_gain, share=0.02)
    for family in better.priors.searched if round_number <= _EARLY_ROUNDS else []:
        better = regrouped(better, family) if better.priors.faults[family].shared else better
    spreads = learned_spreads(better)
    if better is posterior and have_settled(posterior.priors, spreads):
        better = exchanged(posterior)
        if better is posterior:
            return None
    if round_number > 6:  # halve the steps of a spread that swings
        spreads = np.where(before * spreads > 0, np.sqrt(before * spreads), spreads)
    return replace(better.priors, spreads=spreads).with_learned_chances(), better.mean


def _not_among(found: list[Step], known: list[Step]) -> list[Step]:
    """The new ones, each item's first one with a step for its level at the start."""
    new: list[Step] = []
    for step in sorted(found, key=lambda step: step.values is None):
        same = [other.start for other in known + new if (other.kind, other.item) == (step.kind, step.item)]
        if not same and step.kind.has_start_level:
            new.append(Step(step.kind, step.item, BEFORE_RECORDING, None))
        if all(abs(start - step.start) > _SAME_TIME for start in same):
            new.append(step)
    return new


def _with_steps(model: JointModel, timeline: Timeline, steps: list[Step]) -> JointModel:
    kinds = []
    for kind in STEPPING:
        items, starts = (
            np.array([(one.item, one.start) for one in steps if one.kind is kind], np.int64).reshape(-1, 2).T
        )
        kinds.append(kind(model.metered, timeline, items, starts))
    return model.with_varying(kinds)


def _started(
    model: JointModel, parameters: Floats, priors: Priors, steps: list[Step], first_new: int
) -> tuple[Floats, Priors]:
    """With the new steps at the sizes at which they were detected."""
    for index, step in enumerate(steps[first_new:], start=first_new):
        if step.values is not None:
            member = Member(step.kind.name, sum(earlier.kind is step.kind for earlier in steps[:index]))
            parameters[model.slots[member.family][member.number]] = step.values
            priors = priors.with_state(member, 1 + int(np.linalg.norm(step.values) > 3 * step.kind.usual_size))
    return parameters, priors


def _kept_slices(model: JointModel, parameters: Floats, steps: list[Step], calm: Bools) -> Bools:
    """A step falls somewhere within the slices beside it, and sets off transients."""
    kept = calm.copy()
    for step in steps:
        if step.values is not None:
            kept[step.start - 1 : step.start + 1] = False
    for kind in model.varying:
        kept[kind.unreliable_slices(parameters[model.slots[kind.name]])] = False
    return kept if kept.sum() > len(kept) / 2 else calm


def _covered(episodes: list[ClockEpisode], earlier: list[ClockEpisode], metered: MeteredNetwork) -> bool:
    """The fit already left out these episodes, and no other PMU."""
    left_out = [(one.bus, one.exclusion(metered).slices) for one in earlier]
    return {one.bus for one in episodes} == {bus for bus, _ in left_out} and all(
        any(bus == one.bus and span.start <= one.first and one.last < span.stop for bus, span in left_out)
        for one in episodes
    )
