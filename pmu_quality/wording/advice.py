"""What to do about a finding: at the desk, and in the substation."""

import re
from typing import NamedTuple

from pmu_quality.findings import SUSPECT


class Advice(NamedTuple):
    desk: str  # for whoever ran the audit
    field: str = ""  # for a crew that has never heard of this program


_NO_CHANGE = "The corrected case leaves it as it was."
_OF_BRANCHES = {
    "status": f"Compare the breaker log with the case, and set the status for the hour that you study. {_NO_CHANGE}",
    "tap": f"Ask which tap was in use during the recording, and enter it in the case. {_NO_CHANGE}",
    "impedance": (
        "Compare the case with the test report, and check its MVA base and tap. "
        "Unless they rule the estimate out, take it from the corrected case."
    ),
}
_OF_LINES = (
    "Check the line's length, conductor and per-unit base against its records. "
    "Unless they rule the estimate out, take it from the corrected case."
)
_OF_WARM_LINES = (
    "Check for which conductor temperature the case gives r. "
    "Take the estimate from the corrected case only for a study of like weather and load."
)
_OF_PHASES = (
    "One phase differs from the others: check the line's phase matrix, tower geometry and transposition. "
    "lines_abc.csv has the estimated matrix, and the corrected case its positive sequence."
)
_MEANWHILE = "Meanwhile, convert --corrections applies the correction in channels.csv."
CLOCK = Advice(
    "Have this PMU's time source and antenna checked; one repair mends all its channels.",
    "Check the GPS antenna, its cable and the clock's lock and alarm log. Check the time signal at the PMU, and its "
    "time offset and filter settings. Leave the VTs and CTs as they are.",
)
SHARED_OFFSET = (
    "Look first for what these PMUs have in common, such as a time source, a concentrator, a make or a filter setting. "
    "Send crews only if that does not explain it."
)
# By a pattern in the channel's note; the first that is found counts.
_OF_CHANNELS = {
    "reads zero": Advice(
        "Have the fuses, test switches and input of this channel checked. Do not use its data.",
        "Check the fuses, test switches and shorting links of this circuit, then measure at the PMU's terminals.",
    ),
    "frozen": Advice(
        "Have the PMU and the data concentrator checked for a stale value. Do not use its data.",
        "Compare the PMU's live reading with another meter. If it does not move, check the PMU's input and its "
        "output settings; if it does, the fault is in the data link.",
    ),
    "swapped phases": Advice(
        "Check the order of the phases in the map, then in the PMU's settings and wiring. Audit again.",
        "Check the phase assignment in the PMU's settings, then trace the three phases from the secondary terminals "
        "to the PMU with a phase angle meter.",
    ),
    "polarity": Advice(
        f"Check the sign in the map and the PMU's settings, then the secondary wiring. {_MEANWHILE}",
        "Check the polarity setting of this input in the PMU, then the polarity of the secondary wiring against the "
        "drawings.",
    ),
    "clock": CLOCK,
    "√3": Advice(
        "Check the unit in the map, and whether the PMU is set for wye or delta. Then audit again.",
        "Check whether the secondaries are connected in wye or delta, and that the PMU is set for that connection.",
    ),
    "wrong ratio": Advice(
        f"Compare the ratio in the PMU's settings and the map with the nameplate. {_MEANWHILE}",
        "Read the nameplate ratio and the tap that is connected, and compare them with the ratio set in the PMU.",
    ),
    r"\b(?:jump|dropped|step)": Advice(
        f"Look up what work or fault there was at that time, and have the instrument tested soon. {_MEANWHILE}",
        "Look in the station log for work or a fault at that time. Check the secondary connections, and test the "
        "ratio. On a capacitor VT, measure the capacitance: a sudden change can mean shorted elements.",
    ),
}
_OUT_OF_CLASS = Advice(
    f"Have the instrument transformer and its burden tested. {_MEANWHILE}",
    "Compare the ratio set in the PMU with the nameplate, and its reading with another meter on this circuit. "
    "Measure the burden. If those are in order, test the ratio and phase angle of the instrument transformer.",
)
_COMPARE = (
    "It may be sound, so replace nothing on this alone. On the next visit, compare the PMU's reading with another "
    "meter on this circuit, and its settings with the nameplate."
)
_OF_SUSPECTS = {
    "wrong column": Advice(
        "Check which column the map gives to each of these channels, and audit again.",
        "Check in the PMU's settings that this name is assigned to its own input, and not to another circuit's.",
    ),
    "no constant correction": Advice(
        "Check the channel's name in the map, and audit with --window to see when it changed.",
        f"{_COMPARE} Look for a loose connection.",
    ),
    "reads zero": Advice(
        "Look up the breaker's position at that time. If it was closed, have the channel checked.",
        f"If the breaker was closed during the recording: {_OF_CHANNELS['reads zero'].field[0].lower()}"
        f"{_OF_CHANNELS['reads zero'].field[1:]}",
    ),
}
UNDECIDED = Advice(
    "Change nothing yet: the data do not settle the cause. Check the records of everything named here, "
    "or add a measurement nearby and audit again.",
    _COMPARE,
)


def next_step(kind: str, status: str, note: str, finding: str = "") -> Advice:
    """`kind` is "Line", "Channel", "Clock" or "Branch"; a branch has a `finding` too."""
    if kind == "Clock":
        return Advice(UNDECIDED.desk, f"It may be sound. {CLOCK.field}") if status == SUSPECT else CLOCK
    if status == SUSPECT:
        return _first_match(_OF_SUSPECTS, note, UNDECIDED)
    if kind == "Channel":
        return _first_match(_OF_CHANNELS, note, _OUT_OF_CLASS)
    if finding in _OF_BRANCHES:
        return Advice(_OF_BRANCHES[finding])
    if re.search(r"\b[rxb]_[abc]{2}\b", note):
        return Advice(_OF_PHASES)
    return Advice(_OF_WARM_LINES if "temperature" in note and not re.search(r"\b[xb] is\b", note) else _OF_LINES)


def _first_match(by_pattern: dict[str, Advice], note: str, otherwise: Advice) -> Advice:
    return next((advice for pattern, advice in by_pattern.items() if re.search(pattern, note)), otherwise)
