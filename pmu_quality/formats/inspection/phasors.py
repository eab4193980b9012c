"""Which signals pair up as phasors, of what kind and in what unit: by their names first, then by their values."""

from dataclasses import dataclass, field

import numpy as np

from pmu_quality.arrays import Floats
from pmu_quality.formats.assembly.binding import unit_base
from pmu_quality.formats.assembly.plausibility import angle_evidence
from pmu_quality.formats.inspection.contents import Contents
from pmu_quality.formats.readers.signal_names import native_column
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import OTHER_SEQUENCES, Channel

_USUAL_KV = (11, 13.8, 22, 33, 34.5, 66, 69, 110, 115, 138, 161, 220, 230, 275, 330, 345, 400, 500, 735, 765)
_PARTNERS = {"mag": "ang", "re": "im"}


@dataclass(eq=False)
class Phasor:
    """A guess in the making. `first` and `second` are the positions of mag and ang, or of re and im."""

    first: int
    second: int
    is_polar: bool
    kind: str
    phase: str
    units: list[str]
    level: float  # median magnitude
    channel: Channel | None = None
    copy_of: "Phasor | None" = None
    guesses: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def polar(self, contents: Contents) -> tuple[Floats, Floats]:
        first, second = contents.values[:, self.first], contents.values[:, self.second]
        return (first, second) if self.is_polar else (np.hypot(first, second), np.rad2deg(np.arctan2(second, first)))


def find_phasors(contents: Contents) -> tuple[list[Phasor], list[str]]:
    """The phasors, and every signal's part."""
    signals, parts = contents.signals, _parts(contents)
    phasors, seen = [], dict[bytes, Phasor]()
    for first, second in _pairs(contents, parts):
        one, other = signals[first], signals[second]
        kind, phase = one.kind or other.kind, one.phase or other.phase
        phasor = Phasor(
            first, second, parts[first] == "mag", kind, phase, [one.unit, other.unit], contents.medians[first]
        )
        magnitudes = phasor.polar(contents)[0]
        if not phasor.is_polar and np.isfinite(magnitudes).any():
            phasor.level = float(np.nanmedian(magnitudes))
        if not one.part or not other.part:
            phasor.guesses.append("the part, from the values")
        if not kind and phasor.level > 0:
            steady = np.nanstd(magnitudes) < 0.03 * phasor.level
            phasor.kind = "V" if steady and _voltage_unit(phasor.level, _USUAL_KV, "")[1] < 0.08 else "I"
            phasor.guesses.append(f"a {'voltage' if phasor.kind == 'V' else 'current'}, from its size")
        if phasor.level > 0 and np.nanstd(magnitudes) > 0:
            original = seen.setdefault(contents.values[:2000, [first, second]].tobytes(), phasor)
            same = [contents.values[:, [each.first, each.second]] for each in (original, phasor)]
            if original is not phasor and np.array_equal(same[0], same[1], equal_nan=True):
                phasor.copy_of = original
        if (native := native_column(one.name)) is not None:
            phasor.channel = native[0]
        phasors.append(phasor)
    paired = {place for phasor in phasors for place in (phasor.first, phasor.second)}
    return phasors, [part if at in paired or part == "freq" else signals[at].part for at, part in enumerate(parts)]


def _parts(contents: Contents) -> list[str]:
    parts = [signal.part for signal in contents.signals]
    for at in [at for at, part in enumerate(parts) if not part and np.isfinite(contents.medians[at])]:
        low, high = np.nanpercentile(contents.values[:, at], [10, 90])
        if any(nominal - 1 < low <= high < nominal + 1 for nominal in (50, 60)):
            parts[at] = "freq"
        elif at and parts[at - 1] == "mag" and -360 <= low <= high <= 360:
            parts[at] = "ang"
        elif low > 0:
            parts[at] = "mag"
    return parts


def _pairs(contents: Contents, parts: list[str]) -> list[tuple[int, int]]:
    waiting: dict[tuple[str, str], list[int]] = {}
    keys = [signal.phasor.casefold() for signal in contents.signals]
    for at, part in enumerate(parts):
        waiting.setdefault((keys[at], part), []).append(at)
    pairs = {}
    for at, part in enumerate(parts):
        if partners := waiting.get((keys[at], _PARTNERS.get(part, "?"))):
            pairs[at] = min(partners, key=lambda other: (abs(other - at), other < at))
            partners.remove(pairs[at])
    taken = set(pairs.values())
    for at, part in enumerate(parts[:-1]):  # names that do not match: an angle follows its magnitude
        one, other = contents.signals[at : at + 2]
        differ = native_column(one.name) or {one.kind, other.kind} == {"V", "I"}
        if at not in pairs and at + 1 not in taken and parts[at + 1] == _PARTNERS.get(part) and not differ:
            pairs[at] = at + 1
    return sorted(pairs.items())


def guess_units(contents: Contents, phasors: list[Phasor], network: Network | None) -> None:
    _guess_voltage_units([phasor for phasor in phasors if phasor.kind == "V"], network)
    voltage_units = {phasor.units[0] for phasor in phasors if phasor.kind == "V"}
    currents = [phasor for phasor in phasors if phasor.kind == "I" and not phasor.units[0]]
    small = all(not phasor.level > 8 for phasor in currents)
    unit = "pu" if voltage_units == {"pu"} and small else "kA" if small and "kV" in str(voltage_units) else "A"
    for phasor in currents:
        _set_unit(phasor, 0, unit, "from its size")
    _guess_angle_units(contents, [phasor for phasor in phasors if phasor.is_polar])
    for phasor in phasors:
        if not phasor.is_polar:
            phasor.units[1] = phasor.units[0]


def _guess_voltage_units(voltages: list[Phasor], network: Network | None) -> None:
    """Line to line or not is one choice for the whole file, so that a single VT which is √3 off still shows."""
    base_kv = dict(zip(network.bus_numbers.tolist(), network.base_kv.tolist(), strict=True)) if network else {}
    levels = tuple({kv for kv in base_kv.values() if kv > 0}) or _USUAL_KV
    fits = {}
    for phasor in voltages:
        if phasor.level > 0 and phasor.phase not in OTHER_SEQUENCES:
            own = base_kv.get(phasor.channel.bus, 0) if phasor.channel else 0
            stated = "" if phasor.units[0] == "pu" and phasor.level > 3 else phasor.units[0]
            fits[phasor] = _voltage_unit(phasor.level, (own,) if own > 0 else levels, stated)
    between_lines = 2 * sum(unit.endswith("_LL") and misfit < 0.12 for unit, misfit in fits.values()) > len(fits)
    found = [unit.removesuffix("_LL") + "_LL" * (between_lines and unit != "pu") for unit, _ in fits.values()]
    for (phasor, (_, misfit)), unit in zip(fits.items(), found, strict=True):
        if not phasor.units[0].endswith("_LL"):
            _set_unit(phasor, 0, unit, "from its size")
        if misfit > 0.15:
            phasor.remarks.append(f"fits no {'base voltage of the case' if network else 'usual voltage level'}")
    for phasor in voltages:
        if not phasor.units[0] and found:
            _set_unit(phasor, 0, max(found, key=found.count), "as the other voltages")


def _voltage_unit(level: float, bases: tuple[float, ...], stated: str) -> tuple[str, float]:
    """The unit in which this is nearest to 1 p.u., and how far off it is then."""
    units = (
        [stated, f"{stated}_LL"]
        if stated in ("V", "kV")
        else [stated]
        if stated
        else ["pu", "kV", "V", "kV_LL", "V_LL"]
    )
    misfits = {
        unit: min(abs(np.log(level / (1 if unit == "pu" else unit_base(unit, base, 1)))) for base in bases)
        for unit in units
    }
    unit = min(units, key=lambda unit: misfits[unit] + 0.06 * unit.endswith("_LL"))  # PMUs give line to neutral
    return unit, float(misfits[unit])


def _guess_angle_units(contents: Contents, phasors: list[Phasor]) -> None:
    for stated in ("", "deg", "rad"):
        if not (own := [phasor for phasor in phasors if phasor.units[1] == stated]):
            continue
        magnitudes, angles = (
            contents.values[:, places] for places in zip(*((p.first, p.second) for p in own), strict=True)
        )
        angles = np.where(magnitudes > 0, angles, np.nan)
        names = [p.channel or Channel(p.kind, hash(contents.signals[p.first].device), phase=p.phase) for p in own]
        shown = [unit for unit in ("deg", "rad") if angle_evidence(angles, names, unit)]
        is_small = not (np.abs(angles) > 2 * np.pi).any()
        # Within ±π, radians are the likelier: degrees stay there only by chance.
        unit = shown[0] if shown else stated or ("rad" if is_small and len(own) > 1 else "deg")
        for phasor in own:
            _set_unit(phasor, 1, unit, "from its range" if shown or not is_small else "but the range fits either unit")


def _set_unit(phasor: Phasor, place: int, unit: str, reason: str) -> None:
    if phasor.units[place] != unit:
        phasor.units[place] = unit
        phasor.guesses.append(f"unit {unit}, {reason}")
