"""The channels of a case that instruments measure: their buses from their names, and their branches from the data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmu_quality.arrays import Case, Complexes, Floats
from pmu_quality.formats.inspection.evidence import centres
from pmu_quality.formats.inspection.instruments import Instrument
from pmu_quality.formats.inspection.levels import MOST_MISFIT, USUAL_KV, voltage_unit
from pmu_quality.formats.inspection.matching import INJECTION, SURE, VERY_SURE, Current, Match, match_currents
from pmu_quality.formats.inspection.phasors import Phasor
from pmu_quality.formats.inspection.place_names import Clue, PlaceNames
from pmu_quality.formats.inspection.terminals import Terminals
from pmu_quality.network.model import Network
from pmu_quality.prose import listed
from pmu_quality.recording.channel import OTHER_SEQUENCES, Channel

_MOST_ROUNDS, _MOST_BUSES, _MOST_CURRENTS = 8, 40, 60  # the last two for one substation
_ALIKE_BUSES = 8
_SAME_VOLTAGE = 0.006  # the largest misfit of two readings of one bus


class ChannelGuesses:
    """First made, so that the names' buses can settle the units; then `decide` looks at the data."""

    def __init__(self, instruments: Sequence[Instrument], network: Network) -> None:
        self.network, self.names = network, PlaceNames(network)
        self.clues = {instrument: self._clue(instrument) for instrument in instruments}
        self.vts = [instrument for instrument in instruments if instrument.kind == "V"]
        self.cts = [instrument for instrument in instruments if instrument.kind == "I"]
        self.bay_vts = {vt.bay: vt for vt in self.vts[::-1]}
        self.taken = {p.channel for each in instruments for p in each.phasors if p.channel}
        self.currents: dict[Instrument, Current] = {}
        self.matches: dict[Instrument, Match] = {}

    @property
    def base_voltages(self) -> dict[Phasor, tuple[float, ...]]:
        bases = {vt: tuple({self.names.base_kv[bus] for bus in self.clues[vt].buses} - {0}) for vt in self.vts}
        return {phasor: own for vt, own in bases.items() if self.clues[vt].is_firm for phasor in vt.phasors}

    def decide(self, case: Case) -> None:
        if all(instrument.main.is_given for instrument in self.clues) or not any(
            clue.buses for clue in self.clues.values()
        ):
            return
        self.terminals = Terminals.of(self.network, case)
        for vt in self.vts:
            self._narrow_by_level(vt)
        for _ in range(_MOST_ROUNDS):
            self._match()
            if not self._settle_buses():
                break
        branches: dict[tuple[str, int], int] = {}
        for ct in sorted(self.cts, key=lambda ct: (ct.main.form == "p", ct.main.copy_of is not None)):
            if (terminal := self._name_current(ct)) != INJECTION:
                branches.setdefault(ct.bay, terminal)
        self._name_voltages(branches)

    def _clue(self, instrument: Instrument) -> Clue:
        channel = next((phasor.channel for phasor in instrument.phasors if phasor.channel), None)
        if channel is None:
            return self.names.clue(instrument.main.name, instrument.bay[0], instrument.station)
        near, far = (tuple(filter((-1).__ne__, [self.names.positions.get(bus, -1)])) for bus in channel[1:3])
        return Clue(near, True, frozenset(far))

    def _narrow_by_level(self, vt: Instrument) -> None:
        clue, main = self.clues[vt], vt.main
        if main.is_given or not main.level > 0 or main.phase in OTHER_SEQUENCES or not clue.buses:
            return
        buses = self._fitting(vt, clue.buses) or self._fitting(vt, clue.wider)
        if not buses and main.units[0] != "pu":
            buses = self._fitting(vt, clue.buses, main.units[0].removesuffix("_LL"))
        # A reading that fits no voltage level at all is a fault for the audit to name, and does not question the name.
        is_other_level = main.units[0] != "pu" and voltage_unit(main.level, USUAL_KV, main.units[0])[1] < 0.08
        if buses or not clue.is_firm or (is_other_level and not clue.kv):
            self.clues[vt] = replace(
                clue, buses=buses, doubt="" if buses else "its size does not fit the bus of that name"
            )

    def _fitting(self, vt: Instrument, buses: Sequence[int], either_unit: str = "") -> tuple[int, ...]:
        def fits(kv: float) -> bool:
            if not kv > 0:
                return True
            if either_unit:  # one VT that is √3 off
                return voltage_unit(vt.main.level, (kv,), either_unit)[1] < MOST_MISFIT
            return bool(abs(np.log(vt.main.level * vt.unit_in_pu(kv))) < MOST_MISFIT)

        return tuple(bus for bus in buses if fits(self.names.base_kv[bus]))

    def _is_placed(self, instrument: Instrument) -> bool:
        return len(self.clues[instrument].buses) == 1 and self.clues[instrument].is_firm

    def _voltage(self, vt: Instrument, bus: int) -> Complexes:
        return vt.per_unit(self.names.base_kv[bus], self.network.base_mva)

    def _match(self) -> None:
        usable = [vt for vt in self.vts if vt.is_usable]
        placed = {self.clues[vt].buses[0]: vt for vt in usable[::-1] if self._is_placed(vt)}
        voltages = {bus: self._voltage(vt, bus) for bus, vt in placed.items()}
        options = {vt: self.clues[vt].buses for vt in usable}
        for vt in [vt for vt in usable if not (self.clues[vt].buses and self.clues[vt].is_firm)]:
            options[vt] = tuple(dict.fromkeys([*options[vt], *self._neighbours(vt, voltages)]))[:_MOST_BUSES]
        by_station: dict[str, list[Instrument]] = {}
        for vt in usable:
            by_station.setdefault(vt.station, []).append(vt)
        possible = {bus: vt for vt in usable[::-1] if self.clues[vt].is_firm for bus in self.clues[vt].buses} | placed
        sites: dict[object, dict[Instrument, Current]] = {}
        site_of: dict[int, object] = {}
        for ct in sorted(self.cts, key=lambda ct: ct.main.form == "p"):
            clue, own = self.clues[ct], self.bay_vts.get(ct.bay)
            beside = [own] if own in options and own else by_station.get(ct.station, [])
            vts = {
                bus: vt
                for vt in beside[::-1]
                for bus in options[vt]
                if bus in clue.buses or not (clue.buses and clue.is_firm)
            }
            if own is None:  # of several VTs there, the one that is known to be at the bus
                vts |= {bus: placed[bus] for bus in vts if bus in placed}
            vts = vts or {bus: possible[bus] for bus in clue.buses if bus in possible and clue.is_firm}
            if (
                not vts
                or len(vts) > _MOST_BUSES
                or not ct.is_usable
                or clue.doubt
                or (ct.main.copy_of and not clue.far_buses)
            ):
                continue
            near = {bus: self._voltage(vt, bus) for bus, vt in vts.items()}
            values = {
                bus: (ct.per_unit(self.names.base_kv[bus], self.network.base_mva, voltage), voltage)
                for bus, voltage in near.items()
            }
            is_firm = any(self.clues[vt].is_firm and self.clues[vt].buses for vt in vts.values())
            key = next((site_of[bus] for bus in vts if bus in site_of), ct) if is_firm else ct.station
            site_of |= dict.fromkeys(vts, key) if is_firm else {}
            current = Current(values, self._named(ct), 0 if is_firm else -2 - np.log(len(vts)))
            site = sites.setdefault(key, {})
            if ct.main.form == "p" and any(_is_same(current, other) for other in site.values()):
                self.clues[ct] = Clue(doubt="its current is in the file too")
            elif len(site) < _MOST_CURRENTS:
                site[ct] = current
        found = match_currents([list(site.values()) for site in sites.values() if site], voltages, self.terminals)
        self.currents = {ct: current for site in sites.values() for ct, current in site.items()}
        self.matches = {ct: found[current] for ct, current in self.currents.items() if current in found}

    def _neighbours(self, vt: Instrument, voltages: dict[int, Complexes]) -> tuple[int, ...]:
        """For a station whose name the case lacks: the free buses next to those whose voltage is most like its own."""
        if self.clues[vt].doubt or not vt.main.level > 0 or not 0 < len(voltages) * len(self.vts) < 10**5:
            return ()
        misfits = _misfits(vt.values / vt.main.level, np.array(list(voltages.values())))
        alike = np.array(list(voltages))[np.argsort(misfits)[:_ALIKE_BUSES]]
        free = dict.fromkeys(
            bus for known in alike for bus in sorted(self.names.neighbours[known]) if bus not in voltages
        )
        return self._fitting(vt, self.names.at_level(free, self.clues[vt].kv))

    def _named(self, instrument: Instrument) -> list[int]:
        clue = self.clues[instrument]
        found = [terminal for bus in clue.buses for terminal in self.terminals.named(bus, clue.far_buses, clue.circuit)]
        if (channel := instrument.main.channel) is not None:
            return [at for at in found if self.terminals.channel("I", at).circuit == channel.circuit] or [INJECTION]
        return found

    def _settle_buses(self) -> bool:
        """A VT is at the bus whose voltage it shows, or that its currents have found. Gives whether any was placed."""
        by_bay: dict[object, set[int]] = {}
        implied: dict[int, list[Complexes]] = {}
        for ct, match in self.matches.items():
            if min(match.margin, match.evidence) > (SURE if match.bus in self.clues[ct].buses else VERY_SURE):
                for key in (ct.bay, ct.station):
                    by_bay.setdefault(key, set()).add(match.bus)
            if match.margin > SURE and match.terminal != INJECTION and self._is_placed(ct):
                current, voltage = self.currents[ct].at_buses[match.bus]
                far_voltage = self.terminals.far_voltage(match.terminal, voltage, match.sign * current)
                implied.setdefault(int(self.terminals.far[match.terminal]), []).append(far_voltage)
        found: dict[int, list[Instrument]] = {}
        vts_there = Counter(vt.station for vt in self.vts if vt.main.copy_of is None)
        for vt in [vt for vt in self.vts if not self._is_placed(vt) and not self.clues[vt].doubt and vt.is_usable]:
            clue, beside = self.clues[vt], by_bay.get(vt.bay) or by_bay.get(vt.station, set())
            known = [bus for bus in {*clue.buses[:_MOST_BUSES], *beside} if bus in implied]
            misfits = {bus: float(np.median(_misfits(self._voltage(vt, bus), np.array(implied[bus])))) for bus in known}
            buses = _nearest(clue.buses, misfits) if clue.is_firm else ()
            if not buses and len(beside) == 1:
                # Where a substation has several buses of one level, another's currents say nothing of this VT.
                is_own = vt.bay in by_bay or vts_there[vt.station] == 1 or len(clue.buses) < 2
                buses = self._fitting(vt, [bus for bus in beside if is_own or misfits.get(bus, 1) < _SAME_VOLTAGE / 2])
            if buses and (buses[0] in (clue.buses or buses) or not clue.is_firm):
                found.setdefault(buses[0], []).append(vt)
        settled = [(bus, vt) for bus, vts in found.items() if len({vt.station for vt in vts}) == 1 for vt in vts]
        for bus, vt in settled:
            self.clues[vt] = replace(self.clues[vt], buses=(bus,), is_firm=True, is_from_data=True)
        return bool(settled)

    def _name_current(self, ct: Instrument) -> int:
        """Gives its terminal."""
        clue, match, named = self.clues[ct], self.matches.get(ct), self._named(ct)
        if ct.main.is_given:
            return named[0]
        if len(named) == 1 and clue.is_firm:
            is_checked = match is not None and min(match.margin, match.evidence) > SURE
            if match is not None and match.evidence < -SURE:
                ct.remark("does not fit this branch: the name, the CT or the case is wrong")
            confidence = "high" if is_checked else "low" if match and match.evidence < -SURE else "medium"
            reason = "from the name" + ", and the data agree" * is_checked
            return self._claim(ct, named[0], confidence, reason, bool(match and is_checked and match.sign < 0))
        if (
            match
            and match.margin > SURE
            and (match.evidence > 1 or match.bus in clue.buses)
            and self._has_vt(match.bus, ct)
        ):
            confidence = (
                "high"
                if min(match.margin, 2 * match.evidence) > VERY_SURE
                else "medium"
                if match.evidence > 1
                else "low"
            )
            reason = "from the data" if match.evidence > 1 else "from the case's power flow and what is left over"
            if match.circuit_margin < SURE:
                confidence = "low" if confidence == "low" else "medium"
                ct.remark("may be on a parallel circuit instead")
            return self._claim(ct, match.terminal, confidence, reason, match.sign < 0, match.bus)
        if ct.main.copy_of is None:
            ct.remark(clue.doubt or self._doubt(ct, match, named))
        return INJECTION

    def _has_vt(self, bus: int, ct: Instrument) -> bool:
        """Or else the name must vouch for the bus."""
        return (self.clues[ct].is_firm and bus in self.clues[ct].buses) or any(
            vt.station == ct.station and self._is_placed(vt) and self.clues[vt].buses == (bus,) for vt in self.vts
        )

    def _doubt(self, ct: Instrument, match: Match | None, named: list[int]) -> str:
        buses = self.network.bus_numbers[list(self.clues[ct].buses)]
        if named:
            return f"one of {listed(self.terminals.channel('I', at).instrument for at in named)}, not clear which"
        if not len(buses) or not self.clues[ct].is_firm:
            return "no bus of the case is known by this name"
        hunch = (
            f", perhaps {self.terminals.channel('I', match.terminal).instrument}"
            if match and match.terminal != INJECTION
            else ""
        )
        return f"at bus {listed(buses, 4).replace(' and ', ' or ')}, but the data do not show on which branch{hunch}"

    def _claim(
        self,
        instrument: Instrument,
        terminal: int,
        confidence: str,
        reason: str,
        is_reversed: bool = False,
        bus: int = -1,
    ) -> int:
        if terminal == INJECTION:
            channel = Channel(instrument.kind, int(self.network.bus_numbers[bus]))
        else:
            channel = self.terminals.channel(instrument.kind, terminal)
        claims = {channel._replace(phase=phasor.phase or "pos") for phasor in instrument.phasors}
        if claims & self.taken:
            if instrument.main.copy_of is None:
                instrument.remark(f"seems to be {channel.instrument}, which another column is")
            return INJECTION
        self.taken |= claims
        instrument.name_as(channel, confidence, reason, is_reversed=is_reversed)
        return terminal

    def _name_voltages(self, branches: dict[tuple[str, int], int]) -> None:
        at_bus: dict[int, list[Instrument]] = {}
        for vt in self.vts:
            clue = self.clues[vt]
            if self._is_placed(vt):
                at_bus.setdefault(clue.buses[0], []).append(vt)
            elif clue.buses and clue.is_firm:
                vt.remark(
                    f"at one of the buses {listed(self.network.bus_numbers[list(clue.buses)], 4)}, not clear which"
                )
            elif not vt.main.is_given:
                vt.remark(clue.doubt or "no bus of the case is known by this name")
        confirmed = {match.bus for match in self.matches.values() if min(match.margin, match.evidence) > SURE}
        confirmed |= {
            int(self.terminals.far[m.terminal])
            for m in self.matches.values()
            if m.evidence > SURE and m.terminal != INJECTION
        }
        for bus, vts in at_bus.items():
            named = {vt: terminals[0] for vt in vts if len(terminals := self._named(vt)) == 1}
            originals: dict[Phasor, Instrument] = {}
            for vt in sorted(vts, key=lambda vt: (not vt.main.is_given, vt not in named)):
                originals.setdefault(vt.main.copy_of or vt.main, vt)
            own = {
                vt: named.get(vt, branches.get(vt.bay, INJECTION) if len(originals) > 1 else INJECTION)
                for vt in originals.values()
            }
            for vt in sorted((vt for vt in own if not vt.main.is_given), key=lambda vt: own[vt] == INJECTION):
                reason = "from the data" if self.clues[vt].is_from_data else "from the name"
                spare = sorted(self.terminals.at_bus[bus], key=lambda at: not self.network.in_service[at // 2])
                for terminal in [own[vt], INJECTION, *spare]:
                    channel = (
                        Channel("V", int(self.network.bus_numbers[bus]))
                        if terminal == INJECTION
                        else self.terminals.channel("V", terminal)
                    )
                    if channel._replace(phase=vt.main.phase or "pos") not in self.taken:
                        is_spare = terminal not in (own[vt], INJECTION)
                        more = ", as a further VT of the bus, for which the branch only provides a name" * is_spare
                        self._claim(vt, terminal, "high" if bus in confirmed else "medium", reason + more, bus=bus)
                        break
                else:
                    vt.remark(f"a further VT of bus {self.network.bus_numbers[bus]}, where every name for one is taken")


def _misfits(voltage: Complexes, others: Complexes) -> Floats:
    """How unlike it each of the others is. A steady difference counts little, since VTs have their errors."""
    with np.errstate(all="ignore"):
        errors = np.log(voltage / others)
        typical = centres(errors)
        return np.asarray(np.abs(typical) / 5 + centres(np.abs(errors - typical[:, None]) + 0j).real)


def _nearest(buses: Sequence[int], misfits: dict[int, float]) -> tuple[int, ...]:
    """Of the buses of a VT's name and level, the one that its voltage clearly favours. Some may have no misfit."""
    possible = [bus for bus in buses if not misfits.get(bus, 0) > _SAME_VOLTAGE]
    if len(possible) > 1 and all(bus in misfits for bus in possible):
        best, second = sorted(possible, key=misfits.__getitem__)[:2]
        return (best,) if misfits[second] > 2 * misfits[best] + 5e-4 else ()
    return tuple(possible) if len(possible) == 1 else ()


def _is_same(one: Current, other: Current) -> bool:
    for bus in one.at_buses.keys() & other.at_buses.keys():
        first, second = one.at_buses[bus][0], other.at_buses[bus][0]
        apart, size = centres(np.abs([first - second, second]) + 0j).real
        return bool(apart < 0.01 * size)
    return False
