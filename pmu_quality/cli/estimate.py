"""`pmu-quality estimate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from pmu_quality.cli import options
from pmu_quality.cli.convert import RecordingFormat
from pmu_quality.cli.progress import progress
from pmu_quality.prose import counted, listed


def estimate(
    case: options.CaseArgument,
    recordings: options.RecordingsArgument,
    map: options.MapOption = None,
    lines_abc: options.LinesAbcOption = None,
    noise: options.LearnedNoiseOption = None,
    bad_data: Annotated[bool, typer.Option(help="Find and leave out bad samples.")] = True,
    z0_ratio: options.Z0RatioOption = 3.0,
    b0_ratio: options.B0RatioOption = 1 / 3,
    format: Annotated[RecordingFormat, typer.Option(help="The kind of file to write.")] = RecordingFormat.CSV,
    out: options.OutOption = Path("pmu-quality-estimate"),
) -> None:
    """Estimate the bus voltages of every frame."""
    import pandas as pd

    from pmu_quality.estimating.estimate import estimate_blocks, still_unobserved
    from pmu_quality.estimation.states import as_recording
    from pmu_quality.formats.cases import read_case
    from pmu_quality.formats.output import staged_folder, write_table
    from pmu_quality.formats.recordings import recording_files, write_recording
    from pmu_quality.jobs.inputs import network_of, parts_of
    from pmu_quality.recording.recording import Recording

    database = read_case(case)
    network, parts = network_of(database, lines_abc, z0_ratio, b0_ratio), parts_of(recordings, database, map)
    unseen = network.bus_numbers.tolist()
    rejected: list[pd.DataFrame] = []
    notices: dict[str, None] = {}
    frames = failing = 0

    def blocks() -> Iterator[Recording]:
        nonlocal frames, failing, unseen
        for states in estimate_blocks(network, parts, noise, bad_data):
            frames, failing = frames + len(states.times), failing + int((~states.consistent).sum())
            unseen = still_unobserved(unseen, states)
            rejected.append(states.bad_data)
            notices.update(dict.fromkeys(states.notices))
            advance(len(states.times))
            yield as_recording(states)

    inputs = [case, map, lines_abc, *recording_files(recordings)]
    with staged_folder(out, inputs, command="estimate") as stage, progress("Estimating") as advance:
        write_recording(blocks(), stage / f"states.{format}")
        write_table(pd.concat(rejected), stage / "bad_data.csv")

    seen = network.bus_count - len(unseen)
    typer.echo(f"Estimated {seen:,} of {counted(network.bus_count, 'bus', 'buses')} in {counted(frames, 'frame')}.")
    if unseen:
        typer.echo(f"Not observable, and left empty: bus {listed(unseen, 40)}. `place --existing` says what to add.")
    if bad_data:
        typer.echo(f"Rejected {counted(sum(len(table) for table in rejected), 'sample')}.")
        typer.echo(f"{counted(failing, 'frame')} then failed the chi-square test, which 1 % of good frames do.")
    for notice in notices:
        typer.echo(f"Notice: {notice}")
    typer.echo(f"The results are in {out}.")
