"""A different study for every student, and the marking of their answers."""

import hashlib
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import pmu_quality as pq
from pmu_quality.formats.cases import write_case
from pmu_quality.formats.output import staged_folder, write_table
from pmu_quality.formats.recordings import write_recording
from pmu_quality.formats.text.small_table import SmallTable

COLUMNS = ["item", "parameter", "value"]
# level: (class of the instruments, wrong channels, how near a reactance must be, as a share)
LEVELS = {"exact": (0.0, 0, 0.01), "field": (0.6, 1, 0.03)}
FRAMES, NOISE = 300, 3e-4
_TOLERANCES = {"ratio": 0.005, "angle_deg": 0.3, "frame": 0.0}
_MOST_DRAWS = 50
_TASK = Path(__file__).with_name("task.md")


def read_roster(path: Path) -> list[str]:
    """One student on each line. The names become folders, so they must be fit for that on any system."""
    try:
        students = [line.strip() for line in path.read_text(encoding="utf-8-sig").splitlines() if line.strip()]
    except UnicodeError:
        raise pq.InputError(f"{path} is not UTF-8 text. Save it as such, with one student on each line.") from None
    if not students:
        raise pq.InputError(f"{path} names no student. Write one name or number on each line.")
    for place, student in enumerate(students):
        if not re.fullmatch(r"\w([\w .,'@-]{0,78}\w)?", student):
            raise pq.InputError(f"{path}: '{student}' cannot name a folder. Begin and end with a letter or a digit.")
        if student.casefold() in (earlier.casefold() for earlier in students[:place]):
            raise pq.InputError(f"{path} has {student} twice. Tell the two apart, say by their numbers.")
    return students


def write_mysteries(case: dict, students: Sequence[str], seed: str, level: str, out: Path) -> None:
    """`out`/students is for handing out, and `out`/answers stays with the teacher."""
    if taken := [student for student in students if (out / "answers" / f"{student}.csv").exists()]:
        raise pq.InputError(
            f"{out} has a study for {taken[0]} already, which may have been handed out. Choose another --out, or "
            "list only new students."
        )
    pmus = pq.place(case, goal="identify").buses
    with staged_folder(out) as stage:
        (stage / "answers").mkdir()
        for student in students:
            study, key = draw(case, pmus, f"{seed}\n{student}", level)
            folder = stage / "students" / student
            folder.mkdir(parents=True)
            write_case(study.case, folder / "case.m")
            write_recording([study.recording], folder / "recording.csv.gz")
            write_table(pd.DataFrame(columns=COLUMNS), folder / "answer.csv")
            (folder / "task.md").write_text(_task(level), encoding="utf-8")
            write_table(key, stage / "answers" / f"{student}.csv")


def draw(case: dict, pmus: list[int], secret: str, level: str) -> tuple[pq.Study, pd.DataFrame]:
    """The first study of this secret that can be solved: an audit earns full marks on it."""
    grade, wrong_channels, _ = LEVELS[level]
    rng = np.random.default_rng(list(hashlib.sha256(secret.encode()).digest()))
    for _ in range(_MOST_DRAWS):
        faults = {"wrong_lines": int(rng.integers(1, 3)), "spikes": int(rng.integers(1, 4))}
        setting = {"noise": NOISE, "instrument_class": grade}
        seed = int(rng.integers(2**62))
        study = pq.simulate(
            case, pmus=pmus, frames=FRAMES, seed=seed, wrong_channels=wrong_channels, **faults, **setting
        )
        key = _key(study, level)
        marks = mark(key, answer_of(pq.audit(case, study.recording, **setting), study.recording))
        if marks["points"] == marks["out_of"]:
            return study, key
    raise pq.InfeasibleError(
        f"none of {_MOST_DRAWS} studies of this case can be solved. Choose another, such as case14."
    )


def answer_of(findings: pq.Findings, recording: pq.Recording) -> pd.DataFrame:
    """What a student who trusts the audit would hand in."""
    return _faults(findings.lines, findings.channels, findings.bad_data, recording)


def mark(key: pd.DataFrame, answer: pd.DataFrame) -> dict[str, object]:
    """A point for naming a fault, another for its value, and one off for each false accusation."""
    left = list(dict.fromkeys((_item(item), kind.lower(), value) for item, kind, value in answer[COLUMNS].to_numpy()))
    pairs = {}
    # Right values first, so that two spikes on one channel each meet their own row.
    for needs_value in (True, False):
        for fault in key.itertuples():
            fitting = [row for row in left if row[:2] == (_item(fault.item), fault.parameter)]
            fitting = [row for row in fitting if not needs_value or abs(row[2] - fault.value) <= fault.tolerance]
            if fitting and fault.Index not in pairs:
                pairs[fault.Index] = 1 + needs_value
                left.remove(fitting[0])
    remarks = [f"false: {item} {parameter}" for item, parameter, _ in left] + [
        f"{'value of' if fault.Index in pairs else 'missed'}: {fault.item} {fault.parameter} is {fault.value:.4g}"
        for fault in key.itertuples()
        if pairs.get(fault.Index) != 2
    ]
    return {"points": max(sum(pairs.values()) - len(left), 0), "out_of": 2 * len(key), "remarks": "; ".join(remarks)}


def mark_class(answers: Path, handed_in: Path) -> pd.DataFrame:
    """A row per student. A file that is absent or unreadable gets no points and a remark, and stops nothing."""
    if not (keys := sorted(answers.glob("*.csv"))):
        raise pq.InputError(f"{answers} holds no answers. Give the answers folder that `mystery` wrote.")
    if not handed_in.is_dir() or handed_in.samefile(answers):
        raise pq.InputError(f"{handed_in} is not a folder of the students' files. Give the one that you collected.")
    rows = []
    for path in keys:
        key = pd.read_csv(path, dtype={"item": str})
        if list(key) != [*COLUMNS, "tolerance"]:
            raise pq.InputError(f"{path} is not one of the teacher's answers. Give the answers folder first.")
        files = [file for file in (handed_in / path.name, handed_in / path.stem / "answer.csv") if file.is_file()]
        try:
            if len(files) != 1:
                raise pq.InputError("two files were handed in; keep one" if files else "nothing was handed in")
            marks = mark(key, _read_answer(files[0]))
        except pq.InputError as error:
            marks = {"points": None, "out_of": 2 * len(key), "remarks": " ".join(str(error).split())}
        rows.append({"student": path.stem} | marks)
    return pd.DataFrame(rows).astype({"points": "Int64"})


def _read_answer(path: Path) -> pd.DataFrame:
    table = SmallTable.read(path, COLUMNS, numeric=["value"])
    rows = [(row.text("item"), row.text("parameter"), row.number("value", math.inf)) for row in table.rows]
    table.log.check()
    return pd.DataFrame(rows, columns=COLUMNS)


def _item(name: str) -> str:
    """Letter case, spaces, the direction of a line and a channel's ":pos" do not matter."""
    name = "".join(name.split()).upper().replace("–", "-").removesuffix(":POS").removesuffix("#1")
    if line := re.fullmatch(r"(?:LINE)?([0-9]{1,15})-([0-9]{1,15})(#[0-9]+)?", name):
        return "line {}-{}".format(*sorted(map(int, line.group(1, 2)))) + (line[3] or "")
    return name


def _key(study: pq.Study, level: str) -> pd.DataFrame:
    key = _faults(study.true_lines, study.true_channels, study.true_bad_data, study.recording)
    return key.assign(tolerance=key.parameter.map(_TOLERANCES).fillna(LEVELS[level][2] * key.value.abs()))


def _faults(lines: pd.DataFrame, channels: pd.DataFrame, spikes: pd.DataFrame, recording: pq.Recording) -> pd.DataFrame:
    rows = [
        (f"line {start}-{end}" + (f"#{circuit}" if circuit > 1 else ""), "x", x)
        for start, end, circuit, x in lines[lines.status == "wrong"][["from", "to", "circuit", "x"]].itertuples(False)
    ]
    for row in channels[channels.status == "wrong"].itertuples():
        is_ratio = abs(row.ratio - 1) > abs(math.radians(row.angle_deg))
        rows.append((row.channel, "ratio", row.ratio) if is_ratio else (row.channel, "angle_deg", row.angle_deg))
    frames = np.searchsorted(recording.times, spikes.time.to_numpy("datetime64[ns]"))
    rows += [(channel, "frame", frame) for channel, frame in zip(spikes.channel, frames, strict=True)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _task(level: str) -> str:
    grade, wrong_channels, near = LEVELS[level]
    instruments = "The instruments are exact."
    if wrong_channels:
        instruments = f"The instruments are of class {grade}, but one is far outside it, in its ratio or in its angle."
    facts = {"instruments": instruments, "frames": FRAMES, "noise": NOISE, "x": f"{100 * near:g}", **_TOLERANCES}
    return _TASK.read_text(encoding="utf-8").format(**facts)
