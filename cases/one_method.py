"""Run one method on a study without the audit's screening, as the papers' experiments and the methods' tests do."""

from collections.abc import Sequence

import numpy as np

from pmu_quality import Recording
from pmu_quality.methods.settings import Settings
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.instruments import REVENUE_CLASS, noise_deviation, rms_magnitude


def method_inputs(
    case: dict,
    recording: Recording,
    *,
    noise: float = 3e-4,
    instrument_class: float = 0.6,
    references: Sequence[str] = (),
    published_rule: bool = False,
):
    """The arguments of a method's `run`."""
    named = tuple(map(Channel.parse, references))
    meters = {channel.instrument for channel in named}
    classes = np.array([REVENUE_CLASS if c.instrument in meters else instrument_class for c in recording.channels])
    deviations = noise_deviation(noise, rms_magnitude(recording.values))
    return Network.from_case(case), recording, deviations, Settings(classes, named, published_rule=published_rule)
