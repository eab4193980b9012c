"""Channels from names that hold the case's bus numbers or bus names, such as Sub:4:Ln:4-6."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmu_quality.formats.inspection.contents import Contents
from pmu_quality.formats.inspection.phasors import Phasor
from pmu_quality.network.model import Network
from pmu_quality.recording.channel import NO_BUS, POSITIVE, Channel

_BUS = re.compile(r"(?<![a-z])(?:sub(?:station)?|station|stn|bus|node)[\W_]{0,2}([0-9]{1,15})(?![0-9])")
_BRANCH = re.compile(r"(?<![0-9])(?=([0-9]{1,15})(?:-|_| ?to ?|_to_)([0-9]{1,15})(?![0-9]))")
_CIRCUIT = re.compile(r"(?:#|(?<![a-z])(?:ckt|circuit|c))[ _:]?([0-9]{1,2})(?![0-9])")


def guess_channels(found: Sequence[tuple[Contents, list[Phasor]]], network: Network, case: Mapping[str, Any]) -> None:
    """A channel goes to one phasor only. Those on a branch choose first, and their copies get none."""
    names = _bus_names(network, case.get("bus_name", ()))
    for contents, phasors in found:
        taken = {phasor.channel for phasor in phasors if phasor.channel}
        open_ones = [phasor for phasor in phasors if phasor.kind and not phasor.channel]
        wishes = {p: wish for p in open_ones if (wish := _channel(contents.signals[p.first].name, p, network, names))}
        used: set[Phasor] = set()
        for phasor in sorted(wishes, key=lambda phasor: not wishes[phasor].on_branch):
            original = phasor.copy_of or phasor
            if wishes[phasor] in taken or original in used:
                continue
            phasor.channel = wishes[phasor]
            phasor.guesses.append("the channel, from the name" + ("" if phasor.phase else " (as positive sequence)"))
            taken.add(phasor.channel)
            used.add(original)


def _bus_names(network: Network, names: Sequence[object]) -> dict[str, int]:
    """Names that one bus alone has."""
    owners: dict[str, list[int]] = {}
    for name, number in zip(names, network.bus_numbers.tolist(), strict=False):
        words = _words(str(name))
        for key in {"".join(words), "".join(word for word in words if not word.isdigit())}:  # "Glen Lyn 132"
            owners.setdefault(key, []).append(number)
    return {
        name: numbers[0]
        for name, numbers in owners.items()
        if len(numbers) == 1 and not name.isdigit() and len(name) > 3
    }


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|[0-9]+", text.lower()[:200])


def _channel(name: str, phasor: Phasor, network: Network, names: Mapping[str, int]) -> Channel | None:
    text = re.sub(r"^\[\w+\]", "", name.lower()[:200])
    words = _words(text)
    runs = ("".join(words[start:end]) for start in range(len(words)) for end in range(start + 1, start + 5))
    buses = [int(number) for number in _BUS.findall(text)] or [names[run] for run in runs if run in names]
    buses = list(dict.fromkeys(buses))
    ends = [(int(one), int(other)) for one, other in _BRANCH.findall(text)] + [(*buses[:2],)] * (len(buses) > 1)
    ends = [pair for pair in ends if _has_branch(network, pair, 1) and (not buses or buses[0] in pair)]
    near = buses[0] if buses else ends[0][0] if ends else NO_BUS
    if network.find_buses(np.array(near)) < 0 or len({frozenset(pair) for pair in ends}) > 1:
        return None
    phase = phasor.phase or POSITIVE
    if not ends:
        return Channel("V", near, phase=phase) if phasor.kind == "V" else None
    stated = _CIRCUIT.search(text)
    if not _has_branch(network, ends[0], int(stated[1])) if stated else _has_branch(network, ends[0], 2):
        phasor.remarks.append(
            f"on a circuit between buses {ends[0][0]} and {ends[0][1]}, but the name does not say which"
        )
        return None
    return Channel(phasor.kind, near, sum(ends[0]) - near, int(stated[1]) if stated else 1, phase)


def _has_branch(network: Network, ends: Sequence[int], circuit: int) -> bool:
    return bool(network.find_branches(np.array(ends[:1]), np.array(ends[1:]), np.array([circuit]))[0] >= 0)
