"""Rosters and hand-ins in the shapes that course systems give them."""

import io
import zipfile

import pandas as pd
import pytest

from pmu_quality.classroom.roster import read_roster

RIGHT, WRONG, BLANK = (f"item,parameter,value\n{row}" for row in ("line 2-3,x,0.2\n", "line 2-3,x,0.3\n", ""))
ROSTERS = {
    "plain": ("Doe, Jane\nJosé Núñez Jr.\n", ["Doe, Jane", "José Núñez Jr"]),
    "numbers": ("001\r\n002\r\n", ["001", "002"]),
    "one column": ('Student Name\n"Doe, Jane"\nAnn Lee\n', ["Doe, Jane", "Ann Lee"]),
    "header": ("Student,ID,Email\nJane Doe,007,j@example.org\nAnn Lee,008,\n", ["Jane Doe", "Ann Lee"]),
    "no header": ("Jane Doe,007,j@example.org\nAnn Lee,008,a@example.org\n", ["Jane Doe", "Ann Lee"]),
    "other headings": ("Etudiant;Matricule;Mail\nJane Doe;007;j@example.org\n", ["Jane Doe"]),
    "grade book": (
        "Student,ID,SIS User ID,SIS Login ID,Section,Quiz (12)\n,,,,,Manual Posting\n    Points Possible,,,,,10\n"
        '"Doe, Jane",11,s1,jd,A,9\n"Doe, Jane",11,s1,jd,B,9\n"Student, Test",99,,abc,A,\n',
        ["Doe, Jane"],
    ),
    "split names": (
        '"First name";Surname;"ID number";"Email address"\nAnn;Lee;5;a@example.org\nAnn;Lee;6;b@example.org\n',
        ["Ann Lee 5", "Ann Lee 6"],
    ),
    "tabs": ('"Last Name"\t"First Name"\t"Username"\n"Raj A/L"\t"Con"\t"cr1"\n', ["Con Raj A L"]),
    "anonymous": ("OrgDefinedId,Username,End-of-Line Indicator\n#0042,#jd,#\n", ["0042"]),
    "staff": ("Course list\n\nName,SID,Role\nJane Doe,1,Student\nAnn Lee,,TA\nAux,2,Student\n", ["Jane Doe", "_Aux"]),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", ROSTERS)
def test_a_roster_gives_its_students(tmp_path, kind, encoding):
    text, labels = ROSTERS[kind]
    (tmp_path / "roster.csv").write_bytes(text.encode(encoding))
    assert [student.label for student in read_roster(tmp_path / "roster.csv")[0]] == labels


def test_a_workbook_is_a_roster(tmp_path):
    pd.DataFrame({"Full name": ["Jane Doe"], "Student ID": [123456]}).to_excel(tmp_path / "roster.xlsx", index=False)
    assert [student[:3] for student in read_roster(tmp_path / "roster.xlsx")[0]] == [("Jane Doe", "Jane Doe", "123456")]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in files.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.fixture
def marked(command, tmp_path):
    """Marks a zip archive of these files, for a class in which everyone has the same fault."""
    (tmp_path / "answers").mkdir()
    for label, details in {
        "Jane Doe": "Jane Doe,00123,jd7,jane.d@example.org",
        "José Núñez": "José Núñez,1,,",
        "Ann Lee 55501": "Ann Lee,55501,,",
        "Ann Lee 55502": "Ann Lee,55502,,",
        "Ann Lee Smith": "Ann Lee Smith,2026,,",
    }.items():
        key = f"item,parameter,value,tolerance,name,id,login,email\nline 2-3,x,0.2,0.002,{details}\n"
        (tmp_path / "answers" / f"{label}.csv").write_text(key, encoding="utf-8")

    def run(files):
        (tmp_path / "all.zip").write_bytes(zipped(files))
        result = command("classroom", "mark", tmp_path / "answers", tmp_path / "all.zip", "--out", tmp_path)
        assert result.status == 0, result.err
        return pd.read_csv(tmp_path / "marks.csv", dtype={"id": str}).set_index("student"), result.out

    return run


@pytest.mark.parametrize(
    ("name", "student"),
    [
        ("doejane_LATE_4711_998877_answer-1.csv", "Jane Doe"),
        ("Jane Doe_55501_assignsubmission_file_/My Answer (2).csv", "Jane Doe"),
        ("Mystery_jd7_attempt_2026-01-01-12-00-00_final.txt", "Jane Doe"),
        ("hand-ins/jane.d@example.org.csv", "Jane Doe"),
        ("study_00123.CSV", "Jane Doe"),
        ("7-881 - Jose Nunez - Jan 1, 2026 900 AM - answer.csv", "José Núñez"),
        ("leeann_55502_1_answer.csv", "Ann Lee 55502"),
        ("ann_lee_smith/with Jane Doe.csv", "Ann Lee Smith"),
    ],
)
def test_a_file_finds_its_student(marked, name, student):
    marks, out = marked({name: RIGHT, "__MACOSX/._answer.csv": "x"})
    assert marks.points.dropna().to_dict() == {student: 2}
    assert (marks.file[student], marks.id["Jane Doe"], "NOT MARKED" in out) == (name, "00123", False)


def test_no_file_is_passed_over_or_guessed_at(marked):
    marks, out = marked(
        {
            "Jane Doe/work.zip": zipped({"answer.csv": BLANK, "mine.csv": RIGHT, "notes.csv": "a,b\n1,2\n"}),
            "Jane Doe/evidence.ipynb": "{}",
            "José Núñez/first.csv": RIGHT,
            "José Núñez/second.csv": WRONG,
            "Ann Lee Smith.pdf": "%PDF",
            "Ann Lee.csv": RIGHT,
            "answer-1 2026.csv": RIGHT,
        }
    )
    assert marks.points.dropna().to_dict() == {"Jane Doe": 2}
    assert "different answers" in marks.remarks["José Núñez"]
    assert "no answer table among Ann Lee Smith.pdf" in marks.remarks["Ann Lee Smith"]
    assert "NOT MARKED: Ann Lee.csv, because its name fits Ann Lee 55501 and Ann Lee 55502" in out
    assert "NOT MARKED: answer-1 2026.csv, because its name fits no student" in out


def test_a_course_list_reaches_the_marks(command, tmp_path):
    (tmp_path / "roster.csv").write_text('Student,ID,SIS User ID\n"Doe, Jane",11,s00042\n')
    assert command("classroom", "mystery", tmp_path / "roster.csv", "--seed", "x", "--out", tmp_path).status == 0
    (tmp_path / "in").mkdir()
    key = pd.read_csv(tmp_path / "answers" / "Doe, Jane.csv")
    key[["item", "parameter", "value"]].to_excel(tmp_path / "in" / "S00042 final.xlsx", index=False)
    command("classroom", "mark", tmp_path / "answers", tmp_path / "in", "--out", tmp_path)
    marks = pd.read_csv(tmp_path / "marks.csv").iloc[0]
    assert (marks.points, marks.id) == (2 * len(key), 11)
