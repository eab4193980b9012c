"""`pmu-quality inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from pmu_quality.cli.options import MapOption, OutOption, RecordingsArgument
from pmu_quality.prose import counted

_MOST_SHOWN = 30


def inspect(
    recordings: RecordingsArgument,
    case: Annotated[str | None, typer.Option("--case", metavar="CASE", help="Guess channels and units by it.")] = None,
    map: MapOption = None,
    out: OutOption = Path("pmu-quality-inspect"),
) -> None:
    """Show what a recording holds and how healthy it is, and draft its map."""
    from pmu_quality.formats.cases import read_case
    from pmu_quality.formats.inspection.survey import survey
    from pmu_quality.formats.log import printable
    from pmu_quality.formats.output import staged_folder, write_table
    from pmu_quality.formats.recordings import recording_files

    found = survey(recordings, case=None if case is None else read_case(case), map=map)
    with staged_folder(out, [case, map, *recording_files(recordings)], command="inspect") as stage:
        write_table(found.signals, stage / "signals.csv")
        write_table(found.draft_map, stage / "map.csv")

    typer.echo("\n".join(found.summary))
    shown = found.signals[found.signals["part"] == "mag"]
    for row in shown[:_MOST_SHOWN].itertuples():
        note = "; ".join(remark for remark in row.note.split("; ") if not remark.startswith("guess"))
        size = f"{row.kind:<7} {row.median:>10.6g} {row.unit:<5} {row.missing:>6,} missing"
        typer.echo(f"  {row.column:>4} {printable(row.signal)[:40]:<32} {size}  {note}".rstrip())
    if len(shown) > _MOST_SHOWN:
        typer.echo(f"  and {len(shown) - _MOST_SHOWN:,} more")
    for notice in found.notices:
        typer.echo(f"Notice: {notice}")
    typer.echo(f"Wrote {out / 'signals.csv'} and {out / 'map.csv'}.")
    if found.draft_map.empty:
        typer.echo("No magnitude and angle could be paired. Write the map by the columns in signals.csv.")
    elif found.open_phasors:
        typer.echo(
            f"Next: fill in the map's channels ({counted(found.open_phasors, 'phasor is', 'phasors are')} blank, and "
            "so left out), check what its notes call a guess, and give it to audit with --map."
        )
