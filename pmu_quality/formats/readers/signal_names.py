"""What a signal's name says about it, in the habits of the common exporters."""

import re
from functools import lru_cache

from pmu_quality.errors import InputError
from pmu_quality.formats.readers.signals import Signal
from pmu_quality.recording.channel import Channel

_UNITS = {
    "pu": "pu p.u. p.u perunit",
    "V": "v volt volts v_ln",
    "kV": "kv kv_ln",
    "V_LL": "v_ll vll v-ll",
    "kV_LL": "kv_ll kvll kv-ll",
    "A": "a amp amps ampere amperes",
    "kA": "ka",
    "deg": "deg degs degree degrees °",
    "rad": "rad rads radian radians",
    "Hz": "hz",
}
_UNIT_NAMES = {spelling: unit for unit, spellings in _UNITS.items() for spelling in spellings.split()}
UNIT_KINDS = {"V": "V", "kV": "V", "V_LL": "V", "kV_LL": "V", "A": "I", "kA": "I"}

_TYPE_CODE = re.compile(r"([vi])(?:ph|p)?([ma])")  # JSIS and openPDC: VPM, IA, VPHM
_PART_WORDS = {
    "mag": "mag magn magnitude amplitude ampl abs mod module modulo betrag rms m",
    "ang": "ang angle angulo winkel arg theta pha",
    "re": "re real",
    "im": "imag imaginary",
    "freq": "f fq freq frequency frequenz",
    "other": "df dfdt dfreq rocof digital digitals timecode mw mvar",
    "stat": "stat status sf flag flags locked error",
}
_PARTS = {word: part for part, words in _PART_WORDS.items() for word in words.split()}
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_]+")
_PHASOR_NAME = re.compile(r"(?<![a-z0-9])([viu])_?([abc012+-]|pos|neg|zero)?(?:[a-z]?pm|n)?(?![a-z0-9])")
_PHASE_WORDS = re.compile(
    r"(?<![a-z])(?:phase|ph)[ _]?([abc])(?![a-z])|(?<![a-z])(pos|neg|zero)(?:itive|ative|[^a-z]|$)"
)
PHASE_NAMES = {"1": "pos", "+": "pos", "2": "neg", "-": "neg", "0": "zero"}
_NATIVE = re.compile(r"(.*):\s*(mag|ang|re|im|stat)", re.IGNORECASE)


def unit_named(text: str) -> str:
    """The unit's name in a map; empty if it is none that we know."""
    return _UNIT_NAMES.get("".join(text.lower().split()).strip("[]()"), "")


def channel_named(name: str) -> Channel:
    """Spaces do not matter, except that they never join two numbers: V:8 9:pos is not at bus 89."""
    return Channel.parse(re.sub(r"(?<=[0-9])\s+(?=[0-9])", "_", name[:100].replace("–", "-")))


@lru_cache(2**17)  # asked of every column, in every file
def native_column(name: str) -> tuple[Channel, str] | None:
    """The channel and the part of a name such as V:30:pos:mag."""
    match = _NATIVE.fullmatch(name.strip())
    try:
        return (channel_named(match[1]), match[2].lower()) if match else None
    except InputError:
        return None


def is_type_code(text: str) -> bool:
    return bool(_TYPE_CODE.fullmatch(text.lower()))


def describe(name: str, number: int, code: str = "", unit: str = "") -> Signal:
    """`code` and `unit` are what further header rows say."""
    if native := native_column(name):
        channel, part = native
        unit = {"ang": "deg", "stat": ""}.get(part, "pu")
        return Signal(name, number, part, channel.kind, unit, channel.phase, str(channel))
    text, unit = re.sub(r"^\[\w+\]\s*", "", name[:300]), unit_named(unit)
    if (ending := re.search(r"\s*[(\[]([^()\[\]]*)[)\]]$|[_ ](kv|ka|deg|rad|pu|hz)$", text, re.IGNORECASE)) and (
        stated := unit_named(ending[1] or ending[2] or "")
    ):
        text, unit = text[: ending.start()], unit or stated
    signal = _by_code(text, code) or _by_exporter(text) or _by_words(text)
    if signal.part == "ang" and unit not in ("", "deg", "rad"):  # VA in kV is phase a
        signal = Signal("", 0, phasor=text)
    kind, phase = kind_and_phase(signal.phasor)
    part = signal.part or {"deg": "ang", "rad": "ang", "Hz": "freq", "": ""}.get(unit, "mag")
    kind = signal.kind or UNIT_KINDS.get(unit, kind)
    return signal._replace(name=name, number=number, part=part, kind=kind, unit=unit or signal.unit, phase=phase)


def kind_and_phase(name: str) -> tuple[str, str]:
    """From names such as VA, I1WPM or "Bus 2 Voltage phase B"."""
    lower = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    letters = _PHASOR_NAME.findall(lower)
    letter, phase = letters[-1] if letters else ("", "")
    kind = (
        "I"
        if re.search(r"curr|strom|courant|corriente", lower)
        else "V"
        if re.search(r"volt|spannung|tension", lower)
        else ""
    )
    if words := _PHASE_WORDS.search(lower):
        phase = words[1] or words[2]
    return kind or letter.upper().replace("U", "V"), PHASE_NAMES.get(phase, phase)


def _by_code(text: str, code: str) -> Signal | None:
    if typed := _TYPE_CODE.fullmatch(code.lower()):
        stem = re.sub(r"(?i)[\W_]*(?:[vi](?:ph|p)?[ma]|mag(?:nitude)?|ang(?:le)?)$", "", text)
        return Signal("", 0, "mag" if typed[2] == "m" else "ang", typed[1].upper(), phasor=f"{stem} {typed[1].upper()}")
    part = _PARTS.get(code.lower(), "other")
    return Signal("", 0, part, phasor=text, device=_by_words(text).device or text) if code else None


def _by_exporter(text: str) -> Signal | None:
    if point := re.fullmatch(r"([vi])_(.+)_([ma])", text):  # PhasorPoint
        kind = point[1].upper()
        part, unit = ("mag", "V" if kind == "V" else "A") if point[3] == "m" else ("ang", "rad")
        return Signal("", 0, part, kind, unit, phasor=text[:-2])
    if tag := re.fullmatch(r"(.+)-P([MA])([0-9]+)(?::\w*?([VI])H?)?", text, re.IGNORECASE):  # openPDC's point tags
        part = "mag" if tag[2] in "Mm" else "ang"
        return Signal("", 0, part, (tag[4] or "").upper(), phasor=f"{tag[1]}-P{tag[3]}")
    if tag := re.fullmatch(r"([^:]+):\w{3}([SF]|HF)", text):
        return Signal("", 0, {"S": "stat", "F": "freq"}.get(tag[2], "other"), device=tag[1])
    return None


def _by_words(text: str) -> Signal:
    words = list(_WORD.finditer(text))
    for word in reversed(words):
        lower, is_last = word[0].lower(), word is words[-1]
        stem = (text[: word.start()].rstrip(" _:.-/") + " " + text[word.end() :].lstrip(" _:.-/")).strip()
        # VA and IA may also be phase a, but only when a later word has named the part.
        if lower == "im" and kind_and_phase(stem)[0]:
            return Signal("", 0, "im", phasor=stem)
        if typed := _TYPE_CODE.fullmatch(lower):
            kind = typed[1].upper()
            return Signal("", 0, "mag" if typed[2] == "m" else "ang", kind, phasor=f"{stem} {kind}".strip())
        part = "ang" if is_last and lower in ("phase", "a") else _PARTS.get(lower, "")
        if part and (is_last or len(lower) > 2):
            unit = {"locked": "good", "error": "bad"}.get(lower, "")
            device = text[: word.start()].rstrip(" _:.-/") if part == "stat" else ""
            return Signal("", 0, part, unit=unit, phasor=stem, device=device)
    return Signal("", 0, phasor=text)
