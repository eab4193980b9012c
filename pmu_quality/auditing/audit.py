"""The main job."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import reduce
from importlib import import_module

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pmu_quality import __version__
from pmu_quality.arrays import Array, Bools, Case, FilePath, Floats
from pmu_quality.auditing.completion import completed
from pmu_quality.auditing.digest import Digest, Digester, Setting, counted_digests
from pmu_quality.auditing.miswiring import as_wired
from pmu_quality.auditing.pool import Pool
from pmu_quality.auditing.trends import trend_table
from pmu_quality.errors import InputError
from pmu_quality.estimation.measurement import Metering
from pmu_quality.estimation.windings import with_windings_from_data
from pmu_quality.findings import Findings
from pmu_quality.jobs import inputs
from pmu_quality.jobs.cluster import check_cluster, on_cluster
from pmu_quality.methods.settings import Settings
from pmu_quality.network.model import Network
from pmu_quality.prose import clock_time, counted, listed
from pmu_quality.recording.channel import Channel
from pmu_quality.recording.instruments import (
    DEFAULT_CLASS,
    REVENUE_CLASS,
    AccuracyClass,
    checked_class,
    class_applies,
    noise_deviation,
    tighter_class,
)
from pmu_quality.recording.recording import Recording, concatenate
from pmu_quality.screening.low_rank import LEAST_FRAMES
from pmu_quality.screening.summary import Summary
from pmu_quality.screening.switching import switched
from pmu_quality.screening.wiring import find_wiring
from pmu_quality.verdicts.residuals import residual_rms, residuals_of_tables
from pmu_quality.wording.described import described

METHODS = ("joint", "nlm", "slic", "dbscan")
_NEED_FRAMES = ("slic", "dbscan")


def audit(
    case: Case,
    recording: inputs.RecordingInput,
    *,
    method: str = "joint",
    noise: float | None = None,
    instrument_class: AccuracyClass | None = None,
    references: Iterable[str | Channel] = (),
    tolerance: float = 5.0,
    lines_abc: inputs.LinesAbcInput = None,
    z0_ratio: float = 3.0,
    b0_ratio: float = 1 / 3,
    published_rule: bool = False,
    window: str | timedelta | None = None,
    map: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int], None] | None = None,
) -> Findings:
    """Say which lines, instruments and samples are wrong, and what the right values are.

    `recording` is a Recording, or files, folders and patterns, which are read block by block.
    The options are those of the `audit` command; `tolerance` is in percent. `progress` is called with each
    number of frames that has been read.
    """
    _check_options(method, tolerance, published_rule, workers, scheduler)
    grade = None if instrument_class is None else checked_class(instrument_class)
    length = inputs.checked_window(window)
    network = inputs.network_of(case, lines_abc, z0_ratio, b0_ratio)
    parts = inputs.parts_of(recording, case, map)
    metering = Metering.locate(network, parts[0].channels)
    meters = inputs.reference_channels(references, metering)
    digester = Digester(network, metering, inputs.checked_noise(noise), length, keep_samples=method in _NEED_FRAMES)

    # The dense blocks are small, so more threads only get in each other's way.
    with threadpool_limits(1):
        if workers or scheduler:
            results = counted_digests(on_cluster(digester.unless_short, parts, scheduler, workers), progress)
        else:
            results = (digester.unless_short(part, progress) for part in parts)
        digest = None
        with closing(results):  # whatever happens here, the cluster is let go
            for later in digester.pooled(results, progress):
                digest = later if digest is None else digest.merged(later)
        if digest is None or not digest.pools:
            raise InputError("the recording has no usable samples. Run `pmu-quality inspect` to see what it holds.")
        meters = _with_originals(meters, metering, digest)
        classes, is_stated = _classes(metering, digest, grade, meters)
        settings = Settings(classes, meters, tolerance / 100, published_rule, is_stated)
        job = _Job(method, digester, digest, settings)
        findings = job.findings(list(digest.pools))
        if length is not None:
            trends = job.trends(length)
            notices = [] if len(trends) else ["Nothing could be checked within one window. Try a longer --window."]
            findings = replace(findings, trends=trends, notices=(*findings.notices, *notices))

    stated = {
        "version": __version__,
        "frames": digest.frames,
        "first": clock_time(digest.first),
        "last": clock_time(digest.last),
        "noise": noise,
        "instrument_class": DEFAULT_CLASS if grade is None else grade,
        "class_stated": grade is not None,
        "references": [str(channel) for channel in meters],
        "tolerance": tolerance,
        "window": None if window is None else str(window),
    }
    return described(replace(findings, settings=stated | dict(findings.settings)), network, parts[0].sources)


@dataclass(frozen=True, eq=False)
class _Job:
    method: str
    digester: Digester
    digest: Digest
    settings: Settings

    def findings(self, among: list[Setting]) -> Findings:
        """From the frames of these settings that share the commonest switching state."""
        frames: Counter[tuple[int, ...]] = Counter()
        for setting in among:
            frames[setting.switched_rows] += self.digest.pools[setting].frames
        state = frames.most_common(1)[0][0]
        chosen = [setting for setting in among if setting.switched_rows == state]
        summary = self._summary(chosen)
        found = self._run_method(switched(self.digester.network, state), summary, chosen)
        notices = self._noise_notices(summary)
        if other := frames.total() - frames[state]:
            notices.append(
                f"The estimates leave out {counted(other, 'frame')} in which the network was switched otherwise."
            )
        if (apart := frames[state] - summary.frames) >= LEAST_FRAMES and self.method not in _NEED_FRAMES:
            notices.append(
                f"The estimates leave out {counted(apart, 'frame')} that share too few channels with the rest. "
                "Audit those files on their own, or use --window."
            )
        found = replace(found, notices=(*notices, *found.notices))
        return completed(found, self.digester.network, self.digester.metering, self.digest, summary.used)

    def trends(self, length: np.timedelta64) -> pd.DataFrame:
        windows: dict[int, list[Setting]] = {}
        for setting, pool in self.digest.pools.items():
            if pool.frames >= LEAST_FRAMES:
                windows.setdefault(setting.window, []).append(setting)
        if not windows:
            raise InputError(f"no window holds {LEAST_FRAMES} usable frames. Choose a longer --window.")
        tables = []
        for number, among in windows.items():
            magnitudes = _magnitudes(self._summary(among))
            tables.append(trend_table(np.datetime64(0, "ns") + number * length, self.findings(among), magnitudes))
        return pd.concat(tables, ignore_index=True)

    def _summary(self, among: list[Setting]) -> Summary:
        return reduce(Pool.merged, (self.digest.pools[setting] for setting in among)).best()

    def _run_method(self, network: Network, summary: Summary, chosen: list[Setting]) -> Findings:
        run: Callable[..., Findings] = import_module(f"pmu_quality.methods.{self.method}").run
        used = np.flatnonzero(summary.used)
        metering, summary = self.digester.metering.take(used), summary.take(used)
        settings = replace(self.settings, classes=self.settings.classes[used])
        network = with_windings_from_data(network, metering, summary.columns, summary.column_noise)
        wiring = find_wiring(network, metering, summary)
        if self.method in _NEED_FRAMES:
            whole = concatenate([piece for setting in chosen for piece in self.digest.samples[setting]])
            frames = Recording(whole.times, metering.channels, whole.values[:, used[wiring.source]] * wiring.turn)
            found = run(network, frames, summary.noise[wiring.source], settings)
            residuals = residuals_of_tables(found, network, metering, wiring.undone(summary), settings.classes)
        else:
            found = run(network, metering, wiring.undone(summary), settings)
            residuals = found.residuals
        if wiring.faults:
            residuals = residuals.assign(before=residual_rms(network, metering, summary))
        channels = as_wired(found.channels, wiring, metering, summary.columns[:, 0])
        return replace(found, channels=channels, residuals=residuals, notices=(*network.notices, *found.notices))

    def _noise_notices(self, summary: Summary) -> list[str]:
        if summary.frames < LEAST_FRAMES:
            return [f"With fewer than {LEAST_FRAMES} frames, a bad sample cannot be told from a wrong channel."]
        if self.digester.noise is None:
            return []
        stated = noise_deviation(self.digester.noise, _magnitudes(summary))
        noisy = [self.digester.metering.channels[index] for index in np.flatnonzero(summary.noise > 1.4 * stated)]
        notice = f"Given more noise than --noise says, as they are noisier or beside an error: {listed(noisy, 4)}."
        return [notice] if noisy else []


def _check_options(
    method: str, tolerance: float, published_rule: bool, workers: int | None, scheduler: str | None
) -> None:
    if method not in METHODS:
        raise InputError(f"there is no method '{method}'. Use {', '.join(METHODS[:-1])} or {METHODS[-1]}.")
    if not 0 <= tolerance < np.inf:
        raise InputError(f"a tolerance of {tolerance} cannot be. Give it in percent, such as 5.")
    if published_rule and method in ("joint", "nlm"):
        raise InputError("--published-rule belongs to --method dbscan or slic. Add one, or leave it out.")
    check_cluster(workers, scheduler)


def _magnitudes(summary: Summary) -> Floats:
    """Each channel's RMS magnitude."""
    return np.asarray(np.linalg.norm(summary.columns, axis=1) / np.sqrt(summary.frames))


def _with_originals(meters: tuple[Channel, ...], metering: Metering, digest: Digest) -> tuple[Channel, ...]:
    """A reference that is a copy hands its standing to the channel that is kept."""
    kept = {metering.channels[copy]: metering.channels[original] for copy, original in digest.copies.items()}
    return tuple(dict.fromkeys(kept.get(channel, channel) for channel in meters))


def _classes(
    metering: Metering, digest: Digest, grade: AccuracyClass | None, meters: tuple[Channel, ...]
) -> tuple[Array, Bools]:
    """Each channel's class, and whether anyone stated it."""
    revenue = REVENUE_CLASS if grade is None else tighter_class(grade, REVENUE_CLASS)
    stated = {
        channel: grade for channel in metering.channels if grade is not None and class_applies(grade, channel.kind)
    }
    stated |= digest.classes | dict.fromkeys(meters, revenue)
    classes = np.array([stated.get(channel, DEFAULT_CLASS) for channel in metering.channels], object)
    return classes, np.array([channel in stated for channel in metering.channels])
