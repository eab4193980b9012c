"""A small network with known phasors, and writers for the layouts of other programs."""

import struct

import numpy as np
import pandas as pd

import pmu_quality as pq

CASE_TEXT = """function mpc = three_buses
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
\t4\t3\t0\t0\t0\t0\t1\t1\t0\t345\t1\t1.1\t0.9;
\t6\t1\t390\t0\t0\t0\t1\t1\t0\t345\t1\t1.1\t0.9;
\t11\t1\t0\t0\t0\t0\t1\t1\t0\t345\t1\t1.1\t0.9;
];
mpc.gen = [4 390 0 999 -999 1 100 1 999 0];
mpc.branch = [
\t4\t6\t0.002\t0.024\t0.42\t0\t0\t0\t0\t0\t1\t-360\t360;
\t6\t11\t0.004\t0.033\t0.59\t0\t0\t0\t0\t0\t1\t-360\t360;
];
"""
CHANNELS = ["V:4:pos", "I:4-6:pos", "V:6:pos", "I:6-4:pos"]
VOLTS, AMPERES = 345e3 / 3**0.5, 100e6 / 3**0.5 / 345e3
BASES = np.array([VOLTS, AMPERES, VOLTS, AMPERES])
START = np.datetime64("2026-03-25T06:00:00", "us")


def frame_times(frames, rate=30, start=START):
    return start + np.rint(np.arange(frames) * 1e6 / rate).astype("timedelta64[us]")


def line_recording(frames=40, turn=11.0, start=START):
    """Both ends of line 4-6, by its π model. All angles advance by `turn` degrees a frame."""
    step = np.arange(frames)
    near = (1.02 + 0.001 * np.sin(step)) * np.exp(1j * np.deg2rad(2 + turn * step))
    far = near * 0.99 * np.exp(-1j * (0.09 + 0.002 * np.cos(step)))
    series = (near - far) / (0.002 + 0.024j)
    values = np.column_stack([near, series + 0.21j * near, far, -series + 0.21j * far])
    return pq.Recording(frame_times(frames, start=start), CHANNELS, values)


def native_table(recording, angle=np.rad2deg):
    columns = {"time": np.datetime_as_string(recording.times, "us", "UTC")}
    for channel, values in zip(recording.channels, recording.values.T, strict=True):
        columns |= {f"{channel}:mag": np.abs(values), f"{channel}:ang": angle(np.angle(values))}
    return pd.DataFrame(columns)


def physical_columns(recording, angle=np.rad2deg):
    """[frame, 8]: volts or amperes and the angle, for each channel."""
    polar = np.stack([np.abs(recording.values) * BASES, angle(np.angle(recording.values))], axis=-1)
    return polar.reshape(recording.frames, -1)


def write_map(path, columns, angle="deg", voltage="V", more=""):
    units = [voltage, angle, "A", angle] * 2
    rows = [f'"{name}",{CHANNELS[at // 2]},{("mag", "ang")[at % 2]},{units[at]}' for at, name in enumerate(columns)]
    path.write_text("\n".join(["column,channel,part,unit", *rows, more]), "utf-8")
    return path


def assert_same(read, expected, tolerance=1e-9):
    assert read.channels == expected.channels
    np.testing.assert_array_equal(read.times, expected.times)
    np.testing.assert_allclose(read.values, expected.values, rtol=0, atol=tolerance)


def checksum(content):
    """CRC-CCITT bit by bit, as in annex B of IEEE C37.118.2."""
    crc = 0xFFFF
    for byte in content:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def frame(kind, body, idcode=7, seconds=0, fraction=0):
    content = struct.pack(">BBHHII", 0xAA, kind << 4 | 2, len(body) + 16, idcode, seconds, fraction) + body
    return content + struct.pack(">H", checksum(content))


class Stream:
    """Two PMUs in one C37.118 stream, each with a voltage, a current, an analog value and a digital word."""

    STEPS = (10.0, 0.05)  # volts and amperes per count
    NAMES = tuple(
        f"{pmu}:{name}:{part}" for pmu in ("Sub 4", "Sub 6") for name in ("V1", "I1") for part in ("mag", "ang")
    )

    def __init__(self, is_float=True, is_polar=True, version=2, turn=0.0, time_base=1_000_000):
        self.is_float, self.is_polar, self.version, self.turn, self.time_base = (
            is_float,
            is_polar,
            version,
            turn,
            time_base,
        )

    def config_body(self):
        body = struct.pack(">IH", self.time_base, 2)
        for number, station in enumerate((b"Sub 4", b"Sub 6")):
            sizes = struct.pack(">4H", self.is_polar + 14 * self.is_float, 2, 1, 1)
            names = [b"V1", b"I1", b"MW", *[b"breaker"] * 16]
            if self.version == 2:
                body += station.ljust(16) + struct.pack(">H", number) + sizes + b"".join(n.ljust(16) for n in names)
                body += struct.pack(">4I", round(self.STEPS[0] * 1e5), 1 << 24 | round(self.STEPS[1] * 1e5), 1, 0xFFFF)
            else:
                body += bytes([len(station)]) + station + struct.pack(">H16x", number) + sizes
                body += b"".join(bytes([len(name)]) + name for name in names)
                for kind, step in zip((1, 9), self.STEPS, strict=True):
                    body += struct.pack(">HBBff", 0, kind, 0, 1 if self.is_float else step, self.turn)
                body += struct.pack(">ffIfffcii", 1, 0, 0xFFFF, 42, -72, 100, b"M", 1000, 500)
            body += struct.pack(">HH", 0, 1)
        return body + struct.pack(">h", 30)

    def config(self):
        return frame(3, self.config_body()) if self.version == 2 else frame(5, b"\0\0" + self.config_body())

    def data(self, recording, stats=None):
        frames = []
        for at, (time, values) in enumerate(zip(recording.times, recording.values * BASES, strict=True)):
            body = b""
            for pmu in range(2):
                body += struct.pack(">H", (stats or {}).get((at, pmu), 0x0800))
                body += b"".join(map(self._phasor, values[2 * pmu :][:2] * np.exp(1j * self.turn), self.STEPS))
                body += struct.pack(">fffH", 60.01, 0, 5, 3) if self.is_float else struct.pack(">hhhH", 10, 0, 5, 3)
            seconds, nanoseconds = divmod(int(time.astype(np.int64)), 10**9)
            frames.append(frame(0, body, 7, seconds, 2 << 24 | round(nanoseconds * self.time_base / 1e9)))
        return frames

    def _phasor(self, value, step):
        if self.is_float:
            return struct.pack(">ff", *((abs(value), np.angle(value)) if self.is_polar else (value.real, value.imag)))
        if np.isnan(value):
            return struct.pack(">hh", 0 if self.is_polar else -32768, -32768)
        if self.is_polar:
            return struct.pack(">Hh", round(abs(value) / step), round(np.angle(value) * 1e4))
        return struct.pack(">hh", round(value.real / step), round(value.imag / step))


def comtrade_record(recording, kind="ASCII", stats=None, start="25/03/2026,06:00:00.000000", zone="0", steps=None):
    """The text of the .cfg and the bytes of the .dat, laid out as GPA's writer does."""
    steps = np.tile(steps or [5.77362, 1e-4, 0.05, 1e-4], 2)
    lines = ["Süd,PDC,2013", "56,8A,48D"]
    for at, step in enumerate(steps):
        name = f"Sub {(4, 6)[at // 4]}:{'VI'[at // 2 % 2]}1"
        lines.append(
            f"{at + 1},{name},{('Pm', 'Pa')[at % 2]},,{('V', 'Rads', 'A', 'Rads')[at % 4]},{step},0,0,-9,9,1,1,P"
        )
    lines += [f"{bit + 1},TQ_{bit},T{bit + 1},,0" for bit in range(16)]
    lines += [f"{bit + 17},Sub {(4, 6)[bit // 16]}:BIT{bit},S{bit % 16:X},,0" for bit in range(32)]
    lines += ["60", "1", f"30,{recording.frames}", start, start, kind, "1", f"{zone},{zone}", "0,0"]
    data = b""
    counts = physical_columns(recording, angle=lambda radians: radians) / steps
    for at, row in enumerate(counts):
        stamp = int((recording.times[at] - recording.times[0]).astype(np.int64)) // 1000
        words = [0, *((stats or {}).get((at, pmu), 0x0800) for pmu in range(2))]
        if kind == "ASCII":
            bits = [word >> bit & 1 for word in words for bit in range(16)]
            data += ",".join(map(str, [at + 1, stamp, *np.nan_to_num(row, nan=99999), *bits])).encode() + b"\r\n"
            continue
        if kind == "FLOAT32":
            analogs = row.astype("<f4")
        else:
            dtype = np.dtype("<i2" if kind == "BINARY" else "<i4")
            analogs = np.nan_to_num(np.rint(row), nan=np.iinfo(dtype).min).astype(np.int64).astype(dtype)
        data += struct.pack("<II", at + 1, stamp) + analogs.tobytes() + struct.pack("<3H", *words)
    return "\r\n".join(lines) + "\r\n", data
