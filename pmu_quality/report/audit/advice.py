"""What to do next about a finding."""

import re

from pmu_quality.findings import SUSPECT

_NO_CHANGE = "corrected.m leaves it as it was."
_OF_BRANCHES = {
    "status": f"Compare the breaker log with the case, and set the status for the hour that you study. {_NO_CHANGE}",
    "tap": f"Ask which tap was in use during the recording, and enter it in the case. {_NO_CHANGE}",
    "impedance": f"Compare the case with the test report, and check its MVA base and tap. {_NO_CHANGE}",
}
_OF_LINES = (
    "Check the line's length, conductor and per-unit base against its records. "
    "Unless they rule the estimate out, take it from corrected.m."
)
_OF_PHASES = (
    "One phase differs from the others: check the line's phase matrix, tower geometry and transposition. "
    "lines_abc.csv has the estimated matrix, and corrected.m its positive sequence."
)
_MEANWHILE = "Meanwhile, channels.csv has its correction, for convert --corrections."
# By a phrase of the channel's note; the first that is found counts.
_OF_CHANNELS = {
    "reads zero": "Have the fuses, test switches and input of this channel checked. Do not use its data.",
    "frozen": "Have the PMU and the data concentrator checked for a stale value. Do not use its data.",
    "swapped phases": "Check the order of the phases in the map, then in the PMU's settings and wiring. Audit again.",
    "polarity": f"Check the sign in the map and the PMU's settings, then the secondary wiring. {_MEANWHILE}",
    "clock": f"Check this PMU's time source and antenna; one repair mends all its channels. {_MEANWHILE}",
    "√3": "Check the unit in the map, and whether the PMU is set for wye or delta. Then audit again.",
    "wrong ratio": f"Compare the ratio in the PMU's settings and the map with the nameplate. {_MEANWHILE}",
}
_OUT_OF_CLASS = f"Have the instrument transformer and its burden tested. {_MEANWHILE}"
_OF_SUSPECTS = {
    "wrong column": "Check which column the map gives to each of these channels, and audit again.",
    "no constant correction": "Check the channel's name in the map, and audit with --window to see when it changed.",
    "reads zero": "Look up the breaker's position at that time. If it was closed, have the channel checked.",
}
_UNDECIDED = (
    "Change nothing yet: the data do not settle the cause. Check the records of everything named here, "
    "or add a measurement nearby and audit again."
)


def next_step(kind: str, status: str, note: str, finding: str = "") -> str:
    """`kind` is "Line", "Channel" or "Branch"; a branch has a `finding` too."""
    if status == SUSPECT:
        return next((advice for phrase, advice in _OF_SUSPECTS.items() if phrase in note), _UNDECIDED)
    if kind == "Channel":
        return next((advice for phrase, advice in _OF_CHANNELS.items() if phrase in note), _OUT_OF_CLASS)
    return _OF_BRANCHES.get(finding, _OF_PHASES if re.search(r"\b[rxb]_[abc]{2}\b", note) else _OF_LINES)
