"""For each fault, what else would explain the data as well."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from pmu_quality.arrays import Floats
from pmu_quality.joint.model import JointModel
from pmu_quality.joint.posterior import Posterior
from pmu_quality.joint.priors import Member
from pmu_quality.joint.search import near_faults, rivals_of
from pmu_quality.joint.sheet import Limits


class Rivals(NamedTuple):
    """By member, the titles of the others in its circle."""

    suspects: dict[Member, list[str]]
    look_alikes: dict[Member, list[str]]  # of each fault, harmless ones included


def find_rivals(model: JointModel, posterior: Posterior, limits: Limits, findings: Collection[Member]) -> Rivals:
    """`findings` are the members that would be called wrong, if they had no rivals."""

    def title(member: Member) -> str:
        return model.unknowns[member.family].title(member.number)

    def matters(member: Member, values: Floats) -> bool:
        return model.unknowns[member.family].matters(member.number, values, limits)

    def channels(member: Member) -> set[int]:
        return set(model.unknowns[member.family].channels_of(member.number).tolist())

    circles: dict[Member, dict[str, None]] = defaultdict(dict)
    look_alikes, faulty = {}, posterior.priors.faulty()
    posterior.prepare(faulty)
    for member in faulty:
        own = channels(member)
        found = {
            rival: values
            for rival, values in rivals_of(posterior, member).items()
            if title(rival) != title(member) and not (own and own == channels(rival))
        }
        look_alikes[member] = list(dict.fromkeys(title(rival) for rival in found))
        # A harmless deviation becomes a suspect only when a harmful one could hide behind it.
        others = [
            rival
            for rival, values in found.items()
            if member in findings or (rival not in findings and matters(rival, values))
        ]
        for suspect in [member, *others] if others else []:
            if suspect == member or suspect not in findings:
                circles[suspect] |= dict.fromkeys(
                    title(one) for one in [member, *others] if title(one) != title(suspect)
                )
    # Where ordinary members spread widely, one can pass the tolerance without being taken as faulty.
    if unexamined := sorted(set(findings) - set(faulty)):
        for rival, mean in near_faults(posterior):
            for member in unexamined:
                slots = model.slots[member.family][member.number]
                if rival != member and matters(member, posterior.mean[slots]) and not matters(member, mean[slots]):
                    circles[member][title(rival)] = circles[rival][title(member)] = None
    return Rivals({member: list(names) for member, names in circles.items()}, look_alikes)
