"""Which members are at fault, and what else would explain the data as well."""

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import ORDINARY, Member

LEAST_GAIN = 1.0  # in log odds; anything less would let two equal explanations take turns for ever
RIVAL_MARGIN = 3.4  # odds of 30 to 1
_MOST_MOVES, _MOST_EXCHANGES, _PREPARED = 200, 60, 24
_SAME_VALUE = 0.02  # of the range
_MOST_RIVALS, _MOST_NEAR = 12, 60


def climbed(posterior: Posterior, least_gain: float, share: float) -> Posterior:
    """Take the best move again and again.

    A large error leaves echoes in a linearized model, so moves below a `share` of the first wait for the next fit.
    """
    floor = least_gain
    for _ in range(_MOST_MOVES):
        if not (moves := posterior.moves(floor)):
            break
        floor = max(floor, share * moves[0].gain)
        if not posterior.is_prepared(moves[0].member):
            posterior.prepare([move.member for move in posterior.moves(floor, most=_PREPARED)])
        posterior = posterior.moved(moves[0].member, moves[0].state)
    return posterior


def exchanged(posterior: Posterior) -> Posterior:
    """Try the data without each fault: one other may do better, or do the work of two. The rarest go first."""
    priors = posterior.priors
    rarest = sorted(
        priors.faulty(), key=lambda one: priors.faults[one.family].log_odds[priors.states[one.family][one.number]]
    )
    posterior.prepare(rarest[:_MOST_EXCHANGES])
    for member in rarest[:_MOST_EXCHANGES]:
        if posterior.priors.states[member.family][member.number] == ORDINARY:
            continue
        total, trial = _cleared(posterior, member)
        for _ in range(2):
            moves = trial.moves(0, barred=member)
            # The second move can at best free the data of one more fault's price.
            if not moves or total + moves[0].gain < -10 * RIVAL_MARGIN:
                break
            total, trial = total + moves[0].gain, trial.moved(moves[0].member, moves[0].state)
        if total > LEAST_GAIN:
            posterior = trial
    return posterior


def regrouped(posterior: Posterior, family: str) -> Posterior:
    """Free all members of a family, and then drop those that are not needed.

    Neighbours that share a fault agree with each other, so none of them gains by being freed alone.
    """
    states = posterior.priors.states[family]
    if not states.any() or len(states) > _MOST_MOVES:
        return posterior
    total, trial = 0.0, posterior
    posterior.prepare([Member(family, number) for number in range(len(states))])
    for number in np.flatnonzero(states == ORDINARY).tolist():
        total, trial = total + trial.gains(family)[number, 1], trial.moved(Member(family, number), 1)
    while True:
        # Only differences are seen, so the commonest value is taken as the right one, whatever that seems to cost.
        gains, values = trial.gains(family)[:, ORDINARY], trial.mean[trial.priors.slots[family][:, 0]]
        droppable = (gains > 0) | trial.priors.states[family].all()
        if not droppable.any():
            break
        company = (np.abs(values[:, None] - values) < _SAME_VALUE * np.ptp(values)).sum(axis=1)
        number = int(np.lexsort((gains, company, droppable))[-1])
        total, trial = total + gains[number], trial.moved(Member(family, number), ORDINARY)
    is_minority = np.count_nonzero(trial.priors.states[family]) <= len(states) / 2
    return trial if total > LEAST_GAIN and is_minority else posterior


def pruned(posterior: Posterior) -> Posterior:
    """Give each fault the state that now suits it best, which may be none."""
    for member in posterior.priors.faulty():
        gains = posterior.gains(member.family)[member.number]
        if gains.max() > LEAST_GAIN:
            posterior = posterior.moved(member, int(gains.argmax()))
    return posterior


def rivals_of(posterior: Posterior, member: Member) -> dict[Member, Floats]:
    """Members that explain the data nearly as well in place of this faulty one, with the values they would take."""
    loss, trial = _cleared(posterior, member)
    moves = trial.moves(max(-loss - RIVAL_MARGIN, 0), barred=member, most=_MOST_RIVALS)
    # A move that gains as much while the fault is there has nothing to do with it.
    instead = [
        move
        for move in moves
        if move.gain - posterior.gains(move.member.family)[move.member.number, move.state] > LEAST_GAIN
    ]
    return {move.member: trial.estimate_in(move.member, move.state) for move in instead if move.state != ORDINARY}


def near_faults(posterior: Posterior) -> list[tuple[Member, Floats]]:
    """Faults that narrowly missed being taken, each with the mean of all parameters if it had been."""
    moves = [move for move in posterior.moves(-RIVAL_MARGIN, most=_MOST_NEAR) if move.state != ORDINARY]
    ordinary = [move for move in moves if posterior.priors.states[move.member.family][move.member.number] == ORDINARY]
    return [(move.member, posterior.mean_if(move.member, move.state)) for move in ordinary]


def _cleared(posterior: Posterior, member: Member) -> tuple[float, Posterior]:
    return float(posterior.gains(member.family)[member.number, ORDINARY]), posterior.moved(member, ORDINARY)
