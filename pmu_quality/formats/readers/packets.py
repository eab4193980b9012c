"""The byte streams in a pcap or pcapng capture."""

import io
import struct
from collections.abc import Iterator
from typing import Any

import dpkt

from pmu_quality.errors import InputError
from pmu_quality.formats.log import Log

_PCAP_MARKS = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\xa1\xb2\x3c\x4d")
_PCAPNG_MARK = b"\x0a\x0d\x0d\x0a"
_ETHERNET = 1
_LINK_BYTES = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}  # loopback, raw IP, Linux's "any"
# What dpkt raises on damaged bytes
_DAMAGE = (
    dpkt.Error,
    struct.error,
    ValueError,
    LookupError,
    AttributeError,
    TypeError,
    ArithmeticError,
    RecursionError,
)


def is_capture(start: bytes) -> bool:
    return start.startswith((*_PCAP_MARKS, _PCAPNG_MARK))


def streams(capture: bytes, log: Log) -> list[bytes]:
    """What each sender sent to each receiver, with TCP segments in order and retransmissions dropped."""
    segments: dict[tuple[Any, ...], list[tuple[int, bytes]]] = {}
    datagrams: dict[tuple[Any, ...], list[bytes]] = {}
    connections: dict[tuple[Any, ...], int] = {}
    for ends, transport in _transport(capture, log):
        flow = (*ends, transport.sport, transport.dport)
        if isinstance(transport, dpkt.udp.UDP):
            datagrams.setdefault(flow, []).append(bytes(transport.data))
        elif transport.flags & dpkt.tcp.TH_SYN:
            connections[flow] = transport.seq
        elif transport.data:
            segments.setdefault((*flow, connections.get(flow)), []).append((transport.seq, bytes(transport.data)))
    return [*map(_in_sequence, segments.values()), *map(b"".join, datagrams.values())]


def _transport(capture: bytes, log: Log) -> Iterator[tuple[tuple[bytes, bytes], Any]]:
    fragments: dict[tuple[bytes, bytes, int], dict[int, bytes]] = {}
    sizes: dict[tuple[bytes, bytes, int], int] = {}
    for packet in _ip_packets(capture, log):
        transport = packet.data
        if isinstance(packet, dpkt.ip.IP) and packet.p == dpkt.ip.IP_PROTO_UDP and (packet.mf or packet.offset):
            key = (packet.src, packet.dst, packet.id)  # a large configuration does not fit one packet
            parts = fragments.setdefault(key, {})
            parts[packet.offset] = bytes(transport)
            if not packet.mf:
                sizes[key] = 8 * packet.offset + len(parts[packet.offset])
            if key in sizes and sum(map(len, parts.values())) == sizes[key] >= 8:
                transport = dpkt.udp.UDP(b"".join(parts[offset] for offset in sorted(parts)))
                del fragments[key], sizes[key]
            else:
                continue
        if isinstance(transport, dpkt.tcp.TCP | dpkt.udp.UDP):
            yield (packet.src, packet.dst), transport


def _ip_packets(capture: bytes, log: Log) -> Iterator[Any]:
    try:
        reader = (dpkt.pcapng.Reader if capture.startswith(_PCAPNG_MARK) else dpkt.pcap.Reader)(io.BytesIO(capture))
    except _DAMAGE:
        raise InputError(f"{log.source} is a capture whose header is damaged. Save it again from Wireshark.") from None
    link = reader.datalink()
    if link != _ETHERNET and link not in _LINK_BYTES:
        raise InputError(f"{log.source} is a capture of link type {link}, not of Ethernet or IP. Save the raw stream.")
    try:
        for _, frame in reader:
            if (packet := _ip_packet(frame, link)) is not None:
                yield packet
    except _DAMAGE:
        log.notice("the capture is cut off or damaged; it is read as far as it is sound.")


def _ip_packet(frame: bytes, link: int) -> Any:
    try:
        if link == _ETHERNET:
            packet = dpkt.ethernet.Ethernet(frame).data
        else:
            body = frame[_LINK_BYTES[link] :]
            packet = (dpkt.ip6.IP6 if body[0] >> 4 == 6 else dpkt.ip.IP)(body)
    except _DAMAGE:
        return None
    return packet if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6) else None


def _in_sequence(segments: list[tuple[int, bytes]]) -> bytes:
    """A lost segment leaves a frame short, which its checksum then shows."""
    placed, position, previous = [], 0, segments[0][0]
    for number, data in segments:
        position += (number - previous + 2**31) % 2**32 - 2**31  # sequence numbers wrap round
        placed.append((position, data))
        previous = number
    placed.sort(key=lambda segment: segment[0])
    parts, end = [], placed[0][0]
    for position, data in placed:
        parts.append(data[max(end - position, 0) :])
        end = max(end, position + len(data))
    return b"".join(parts)
