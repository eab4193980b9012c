"""Recordings in and out."""

from collections.abc import Sequence

from pmu_quality.arrays import Case, FilePath
from pmu_quality.errors import InputError, raise_problems
from pmu_quality.estimation.measurement import Metering
from pmu_quality.formats.assembly.archive import Archive, BoundFile, span_of
from pmu_quality.formats.assembly.binding import Binding, Use, mapped_uses, native_uses, unfound
from pmu_quality.formats.assembly.maps import ChannelMap, MapRow, read_map
from pmu_quality.formats.assembly.plausibility import check_angles, level_notices, typical_magnitudes
from pmu_quality.formats.log import Log, collecting, quoted, raise_collected
from pmu_quality.formats.native import write_recording
from pmu_quality.formats.readers.signals import LoadedSource, Signal, Source
from pmu_quality.formats.readers.sources import Origin, open_sources, recording_files
from pmu_quality.network.model import Network
from pmu_quality.prose import listed
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.recording import Recording, RecordingPart

__all__ = ["open_recording", "read_recording", "recording_files", "write_recording"]


def read_recording(
    paths: FilePath | Sequence[FilePath], *, case: Case | None = None, map: FilePath | None = None
) -> Recording:
    """Read files, folders or patterns of any supported format, merged by time, into per unit.

    `map` says which column is which channel; the native layout needs none. `case` gives the bases for volts and
    amperes, and the channels are checked against it.
    """
    return _Opener(case, read_map(map)).open(paths, keep_loaded=True).whole()


def open_recording(
    paths: FilePath | Sequence[FilePath], *, case: Case | None = None, map: FilePath | None = None
) -> list[RecordingPart]:
    """The same recording as `read_recording` gives, as parts that are read block by block."""
    return list(_Opener(case, read_map(map)).open(paths, keep_loaded=False).parts())


class _Opener:
    """Binds each file to the map, and gathers what is wrong with any of them."""

    def __init__(self, case: Case | None, channel_map: ChannelMap) -> None:
        self.network = None if case is None else Network.from_case(case)
        self.map = channel_map
        self.errors: list[str] = []
        self.notices: list[str] = []
        self.found: dict[MapRow, tuple[str, str]] = {}  # the signal's name, and the first file that has it
        self.names: dict[str, None] = {}
        self.typical: dict[Channel, float] = {}
        self.without_channels: list[str] = []

    def open(self, paths: FilePath | Sequence[FilePath], *, keep_loaded: bool) -> Archive:
        files: list[BoundFile] = []
        for origin, source in open_sources(paths, self.map.time, self.notices):
            with collecting(self.errors):
                if binding := self._bind(origin, source):
                    let_go = files and not keep_loaded and isinstance(source, LoadedSource)
                    files.append(BoundFile(origin, binding, *((None, span_of(source)) if let_go else (source,))))
        channels = tuple(dict.fromkeys(channel for file in files for channel in file.binding.channels))
        self._check(channels, listed([file.origin.file.name for file in files], 3))
        classes = {channel: self.map.classes[channel] for channel in channels if channel in self.map.classes}
        sources = {channel: name for file in files[::-1] for channel, name in file.binding.sources.items()}
        return Archive(files, channels, classes, tuple(self.notices), sources)

    def _bind(self, origin: Origin, source: Source) -> Binding | None:
        log = Log(origin.file.name)
        uses = mapped_uses(source.signals, self.map, origin.file.path, log) if self.map.rows else []
        self._note(uses, source.signals, log)
        binding = Binding.make(source.signals, uses or native_uses(source.signals, log), self.network, log)
        self.notices += [*source.notices, *log.notices]
        if binding.channels:
            sample = source.sample(binding.wanted, log).values
            check_angles(binding, sample, self.network, log)
            self.typical = typical_magnitudes(binding, sample) | self.typical
        else:
            self.without_channels.append(origin.file.name)
        with collecting(self.errors):
            log.check()
        return binding if binding.channels else None

    def _note(self, uses: Sequence[Use], signals: Sequence[Signal], log: Log) -> None:
        """A column's number must mean the same signal in every file that it applies to."""
        self.names |= dict.fromkeys(signal.name for signal in signals[:5000])
        for row, place in uses:
            name, file = self.found.setdefault(row, (signals[place].name, log.source))
            if row.number and name.casefold() != signals[place].name.casefold():
                log.problem(
                    f"column {row.column} is {quoted(signals[place].name)} here, but {quoted(name)} in {file}. Give "
                    f"the name on line {row.line} of the map, or say in its `file` column which file is meant."
                )

    def _check(self, channels: Sequence[Channel], source: str) -> None:
        lost = [row for row in self.map.rows if row not in self.found]
        with collecting(self.errors):
            names = list(self.names)
            raise_problems([unfound(row, names if at < 20 else []) for at, row in enumerate(lost)], self.map.source)
        if self.network is not None and channels:
            with collecting(self.errors):
                Metering.locate(self.network, channels, source)
            with collecting(self.errors):
                self.notices += level_notices(self.typical, source)
        raise_collected(self.errors)
        if not channels:
            raise InputError(
                f"no phasor in {listed(self.without_channels, 3)} has both its columns named like V:30:pos:mag and "
                f"V:30:pos:ang, or in a map; the columns are {listed(map(quoted, self.names), 3)}. Draft a map with "
                "`pmu-quality inspect`, fill in its channels, and give it with --map."
            )
        if self.without_channels:
            self.notices.append(f"Left out, as no column of it is a channel: {listed(self.without_channels, 5)}.")
