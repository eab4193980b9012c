"""The bytes and the text of a file, however it is packed and encoded."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, Self

from pmu_quality.arrays import FilePath
from pmu_quality.errors import InputError
from pmu_quality.formats import limits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950", "cp1255", "cp1256"]
_OTHER_PACKING = {b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip", b"\x28\xb5\x2f\xfd": "zstd"}
_SAMPLE_BYTES = 2**16
ZIP_MARK = b"PK\x03\x04"


class TextLines(NamedTuple):
    """Whole lines of a plain text file."""

    first: int  # the number of the first
    start: int  # in bytes
    stop: int


@dataclass(frozen=True)
class InputFile:
    """A file, unpacked on the fly if it is gzipped or in a zip archive."""

    path: Path  # absolute, so that a worker in another folder finds it
    name: str  # as the user wrote it
    member: str = ""  # of the zip archive at `path`
    sheet: str = ""  # of a workbook that has several
    content: bytes | None = field(default=None, repr=False)  # of a file that is in memory only
    lines: TextLines | None = None  # if only these are read

    @classmethod
    def at(cls, path: FilePath) -> Self:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder, where a file is expected. Name the file.")
        if not Path(path).exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not Path(path).is_file():
            raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first.")
        return cls(Path(path).absolute(), str(path))

    @property
    def place(self) -> Path:
        """Its path, as if an archive were a folder."""
        return self.path / self.member.lstrip("/")

    @property
    def packed_size(self) -> int:
        if self.member:
            with self._archive() as archive:
                return archive.getinfo(self.member).compress_size
        return self.path.stat().st_size if self.content is None else len(self.content)

    def matches(self, pattern: str) -> bool:
        """By its own name, its archive's or its sheet's."""
        return any(
            path.name == pattern or path.match(pattern) for path in (self.path, self.place, self.place / self.sheet)
        )

    def beside(self, suffix: str) -> Self | None:
        """The file of the same name with this ending, in either letter case."""
        for end in (suffix, suffix.upper()):
            name = str(Path(self.name).with_suffix(end))
            if self.member:
                with self._archive() as archive:
                    if (member := str(PurePosixPath(self.member).with_suffix(end))) in archive.namelist():
                        return replace(self, name=name, member=member)
            elif self.path.with_suffix(end).is_file():
                return replace(self, path=self.path.with_suffix(end), name=name)
        return None

    def members(self) -> list[Self] | None:
        """The files in it, if it is a zip archive. A workbook or another office document is not taken for one."""
        if self.member or self.start(4) != ZIP_MARK:
            return None
        with self._archive() as archive:
            entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if {"xl/workbook.xml", "[Content_Types].xml", "mimetype"} & {entry.filename for entry in entries}:
            return None
        limits.check_expansion(sum(entry.file_size for entry in entries), self.packed_size, self.name)
        if len(entries) > limits.ARCHIVE_FILES:
            raise InputError(f"{self.name} holds more than the limit of {limits.ARCHIVE_FILES:,} files. Unpack it.")
        names = sorted({entry.filename for entry in entries})
        return [replace(self, name=f"{self.name}/{name}", member=name) for name in names]

    def seekable(self) -> Path | IO[bytes]:
        """For a library that jumps about in the file."""
        if self.content is not None:
            return io.BytesIO(self.content)
        return io.BytesIO(self.whole(limits.LOADED_BYTES)) if self.member else self.path

    def slices(self, count: int) -> list[Self]:
        """Up to this many runs of whole lines. Packed text cannot be entered in the middle, and stays whole."""
        if self.member or self.content is not None or marked_encoding(self.start(1024)) not in (None, "utf-8"):
            return [self]
        size, found = self.packed_size, [TextLines(1, 0, 0)]
        with self.path.open("rb") as raw:
            if raw.read(2) == b"\x1f\x8b":
                return [self]
            number, step = 1, min(limits.MEGABYTE, size // (8 * count) + 1)
            raw.seek(0)
            while piece := raw.read(step) + raw.readline(limits.LINE_BYTES):
                if not piece.endswith(b"\n"):  # the last line, or lines that end in \r alone
                    break
                number += piece.count(b"\n")
                if size * len(found) / count <= raw.tell() < size:
                    found[-1:] = found[-1]._replace(stop=raw.tell()), TextLines(number, raw.tell(), 0)
        return [replace(self, lines=lines) for lines in [*found[:-1], found[-1]._replace(stop=size)]]

    def pieces(self, size: int) -> Iterator[bytes]:
        try:
            with self._opened() as (raw, shrunk):
                if self.lines:
                    raw.seek(self.lines.start)
                    while piece := raw.read(min(size, self.lines.stop - raw.tell())):
                        yield piece
                    return
                probe = raw.read(2)
                packed = probe == b"\x1f\x8b"
                if packed and size > _SAMPLE_BYTES:  # refuse an absurd file before any time goes into its text
                    probe += raw.read(limits.FREE_EXPANSION_BYTES // limits.EXPANSION)
                    unpacked = zlib.decompressobj(wbits=31).decompress(probe, limits.FREE_EXPANSION_BYTES + 1)
                    limits.check_expansion(len(unpacked), len(probe), self.name)
                raw.seek(0)
                stream = gzip.GzipFile(fileobj=raw) if packed else raw
                while piece := stream.read(size):
                    limits.check_expansion(stream.tell(), int(raw.tell() * shrunk), self.name)
                    yield piece
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.name} is a cut-off or damaged gzip file ({error}). Copy it again.") from None
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror}. Check the path and its rights.") from None

    @contextmanager
    def _opened(self) -> Iterator[tuple[IO[bytes], float]]:
        """Its bytes, and what each of them takes on the disk."""
        if self.member:
            with self._archive() as archive:
                entry = archive.getinfo(self.member)
                if entry.flag_bits & 1:
                    raise InputError(f"{self.name} is encrypted. Unpack the archive with its password.")
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # no others unpack piecemeal
                    raise InputError(f"{self.name} is packed by an unusual method. Unpack the archive.")
                with archive.open(entry) as stream:
                    yield stream, entry.compress_size / max(entry.file_size, 1)
        else:
            with self.path.open("rb") if self.content is None else io.BytesIO(self.content) as stream:
                yield stream, 1.0

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, KeyError) as error:
            raise InputError(
                f"{self.name} is a cut-off or damaged zip archive or workbook ({error}). Copy it again."
            ) from None

    def start(self, size: int = _SAMPLE_BYTES) -> bytes:
        start = next(self.pieces(size), b"")
        for mark, packing in _OTHER_PACKING.items():
            if start.startswith(mark):
                raise InputError(f"{self.name} is packed with {packing}. Unpack it, or pack it with gzip.")
        return start

    def whole(self, most: int) -> bytes:
        too_large = InputError(f"{self.name} is larger than the limit of {most // limits.MEGABYTE:,} MB for its kind.")
        if self.packed_size > most:
            raise InputError(f"{too_large} Check that it is the right file, or split it.")
        content = bytearray()
        for piece in self.pieces(limits.MEGABYTE):
            content += piece
            if len(content) > most:
                raise InputError(f"{too_large} Check that it is the right file, or split it.")
        return bytes(content)

    def text_pieces(self, size: int) -> Iterator[bytes]:
        """UTF-8 in whole lines that end in \\n; only the very last line may lack its end."""
        rest = b""
        for piece in self._narrow_pieces(size):
            rest += piece
            # A final \r may be half of \r\n, so it waits for the next piece.
            end = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
            if len(rest) - end > limits.LINE_BYTES:
                raise InputError(
                    f"{self.name} has a line longer than the limit of {limits.LINE_BYTES // limits.MEGABYTE} MB. "
                    "Check that it is a table with a row on each line."
                )
            if end:
                yield _as_utf8(rest[:end])
                rest = rest[end:]
        if rest := rest.rstrip(b"\x1a\0"):
            yield _as_utf8(rest)

    def _narrow_pieces(self, size: int) -> Iterator[bytes]:
        """UTF-16 and UTF-32 become UTF-8, so that a line's end is one byte."""
        encoding = marked_encoding(self.start(1024))
        if encoding in (None, "utf-8"):
            return self.pieces(size)
        return (text.encode() for text in codecs.iterdecode(self.pieces(size), str(encoding), "replace"))


def marked_encoding(start: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:1024:2], start[1:1024:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and letters.count(0) < 0.02 * len(letters):
            return encoding
    return None


def is_text(start: bytes) -> bool:
    return (
        marked_encoding(start) is not None or len(re.findall(rb"[\0-\x08]", start.rstrip(b"\0"))) <= len(start) // 200
    )


def encoding_of(content: bytes) -> str:
    if marked := marked_encoding(content):
        return marked
    try:
        content.decode()
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def decoded(content: bytes) -> str:
    return content.decode(encoding_of(content), "replace").replace("\ufeff", "")


def misreadings(name: str) -> set[str]:
    """What a name may have become in a file whose code page was guessed wrongly."""
    pages = [] if name.isascii() else ["cp1252", "cp1250", "cp1254", "cp1257", "cp850", *_OTHER_ALPHABETS]
    saved = {raw for page in pages if (raw := name.encode(page, "replace")).decode(page, "replace") == name}
    return {raw.decode(page, "replace") for raw in saved for page in pages}


def _as_utf8(lines: bytes) -> bytes:
    if not lines.isascii():
        lines = decoded(lines.removeprefix(codecs.BOM_UTF8)).encode()
    return lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in lines else lines


def _code_page(content: bytes) -> str:
    """Accented Latin letters stand alone among plain ones; other alphabets come in runs."""
    runs = re.findall(rb"[\x80-\xff]+(?: [\x80-\xff]+)*", content)[:1000]
    if 2 * sum(len(run) for run in runs if len(run) >= 3) < sum(map(len, runs)):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(runs), cp_isolation=_OTHER_ALPHABETS).best()
    return best.encoding if best else "cp1251"
