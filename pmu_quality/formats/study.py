"""A study as a folder: case.m, recording.csv.gz, lines_abc.csv and truth/."""

from collections.abc import Iterable

from pmu_quality.arrays import FilePath
from pmu_quality.formats.cases import write_case
from pmu_quality.formats.output import staged_folder, write_table
from pmu_quality.formats.recordings import write_recording
from pmu_quality.simulation.study import Study

_VALUES_PER_BLOCK = 500_000


def write_study(study: Study, out: FilePath, *, inputs: Iterable[FilePath | None] = ()) -> None:
    """No file of `inputs` is replaced."""
    tables = {
        "lines_abc.csv": study.lines_abc,
        "truth/lines.csv": study.true_lines,
        "truth/lines_abc.csv": study.true_lines_abc,
        "truth/channels.csv": study.true_channels,
        "truth/bad_data.csv": study.true_bad_data,
        "truth/events.csv": study.true_events,
        "truth/clocks.csv": study.true_clocks,
    }
    recording = study.recording
    with staged_folder(out, inputs, stale=tables, command="simulate") as folder:
        (folder / "truth").mkdir()
        write_case(study.case, folder / "case.m")
        write_recording(recording.blocks(_VALUES_PER_BLOCK // len(recording.channels) + 1), folder / "recording.csv.gz")
        for name, table in tables.items():
            if table is not None:
                write_table(table, folder / name)
