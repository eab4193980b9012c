"""The students of a course, from a plain list or from a table as course systems export it."""

import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from pmu_quality.errors import InputError
from pmu_quality.formats.bytes_in import InputFile, decoded
from pmu_quality.formats.limits import SMALL_TABLE_BYTES
from pmu_quality.formats.text.sheets import TableFile

DETAILS = ("name", "id", "login", "email", "other_ids")
# Without case, spaces and punctuation. Where a table has several of one kind, the earlier is preferred.
_HEADINGS = {
    "name": ("studentname", "fullname", "student", "students", "displayname", "name", "names"),
    "first": ("firstname", "givenname", "forename", "first", "vorname", "prénom", "nombre"),
    "last": ("lastname", "surname", "familyname", "last", "nachname", "nomdefamille", "nom", "apellidos", "name"),
    "id": (
        *("id", "studentid", "idnumber", "studentnumber", "sid", "sisuserid", "orgdefinedid", "userid", "studentno"),
        *("matrikelnummer", "rollnumber", "rollno", "number", "identifier"),
    ),
    "login": ("username", "sisloginid", "loginid", "login", "netid"),
    "email": ("email", "emailaddress", "studentemail", "mail", "emailadresse"),
    "role": ("role", "roles"),
}
_NO_STUDENT = re.compile(
    r"points possible|student, test|test student|muted|manual posting|.*_previewuser", re.IGNORECASE
)
_STAFF = re.compile(r"teach|instructor|lecturer|tutor|grader|designer|observer|manager|\bta\b", re.IGNORECASE)
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # no folder on Windows has these names
_LONGEST_LABEL = 80


class Student(NamedTuple):
    """All but the label are as the roster gives them, and may be empty."""

    label: str  # the name of their folder
    name: str = ""
    id: str = ""
    login: str = ""
    email: str = ""
    other_ids: str = ""  # with spaces between them

    @property
    def details(self) -> dict[str, str]:
        return {field: text for field in DETAILS if (text := getattr(self, field))}


def read_roster(path: Path) -> tuple[list[Student], list[str]]:
    """The students, and the rows that were left out because they are not students."""
    file = InputFile.at(path)
    if not file.start().strip():
        raise InputError(f"{path} names no student. Write one name or number on each line.")
    rows, left_out = [], []
    for row in _rows(file):
        is_staff = _STAFF.search(row.get("role", "")) and "student" not in row["role"].lower()
        student = _student(row)
        if is_staff or any(_NO_STUDENT.fullmatch(text) for text in (student.name or student.label, student.login)):
            left_out.append(student.label)
        elif student.label:
            rows.append(student)
    if not rows:
        raise InputError(f"{path} names no student. Write one name or number on each line.")
    return _with_distinct_folders(rows, path), left_out


def _rows(file: InputFile) -> list[dict[str, str]]:
    sheet = TableFile.open(file, lambda cells: bool(_columns(cells)))
    lines = [[cell.strip() for cell in cells] for _, cells in sheet.lines() if not cells[0].startswith("```")]
    if not lines:
        return []
    plain = [" ".join(filter(None, cells)) for cells in lines]
    if sheet.workbook is None:
        text = decoded(file.whole(SMALL_TABLE_BYTES)).lstrip("\ufeff")
        plain = [line.strip().removeprefix('"').removesuffix('"') for line in text.splitlines()]
        plain = [line for line in plain if line and not line.startswith("```")]
    if sheet.delimiter == " " or len(lines[0]) == 1 == len(_columns(lines[0])):  # one column; a name may hold a comma
        lines = [[line] for line in plain]
    header = max(range(min(len(lines), 10)), key=lambda at: len(_columns(lines[at])))
    columns = _columns(lines[header])
    names_no_one = columns.keys().isdisjoint({"name", "first", "last", "id", "login"}) and len(lines[header]) > 1
    if names_no_one or (header and len(columns) < 2):  # a student may be called Last or Nom
        columns = {}
    body = lines[header + 1 :] if columns else lines
    columns = columns or _columns_by_content(lines)
    if not columns and (columns := _columns_by_content(lines[1:])):  # under headings of another language
        body = lines[1:]
    if not columns:
        return [{"label": line} for line in plain]
    return [
        {kind: " ".join(cells[at] for at in places if at < len(cells)).strip() for kind, places in columns.items()}
        for cells in body
        if _columns(cells) != columns
    ]


def _columns(cells: list[str]) -> dict[str, list[int]]:
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in cells]
    found = {kind: [keys.index(name) for name in names if name in keys] for kind, names in _HEADINGS.items()}
    columns = {kind: places[:1] for kind, places in found.items() if places} | {"other_ids": found["id"][1:]}
    if "first" not in columns and columns.get("last") == columns.get("name"):
        columns.pop("last", None)
    return {kind: places for kind, places in columns.items() if places}


def _columns_by_content(lines: list[list[str]]) -> dict[str, list[int]]:
    """Of a table without a header, if a column of numbers or addresses shows it to be one."""
    if len({len(cells) for cells in lines}) != 1 or len(lines[0]) < 2:
        return {}
    columns: dict[str, list[int]] = {}
    for at, cells in enumerate(zip(*lines, strict=True)):
        kind = "email" if all("@" in cell for cell in cells) else "id" if all(map(str.isdecimal, cells)) else "name"
        columns.setdefault(kind, []).append(at)
    return columns if set(columns) != {"name"} else {}


def _student(row: dict[str, str]) -> Student:
    details = {field: row.get(field, "").lstrip("#") for field in DETAILS}  # Brightspace writes #12345
    if row.get("first") or not details["name"]:
        details["name"] = f"{row.get('first', '')} {row.get('last') or details['name']}".strip()
    return Student(row.get("label") or next(filter(None, details.values()), ""), **details)


def _with_distinct_folders(students: list[Student], path: Path) -> list[Student]:
    """Namesakes get their number too."""
    # A student who is in two sections has two equal rows. Equal names alone may be two people.
    numbered = [student for student in students if student.details.keys() - {"name"}]
    students = [*dict.fromkeys(numbered), *(student for student in students if student not in numbered)]
    uses = Counter(_folder_name(student.label, path).casefold() for student in students)
    distinct: dict[str, Student] = {}
    for student in students:
        label = _folder_name(student.label, path)
        if uses[label.casefold()] > 1 and (more := student.id or student.login or student.email):
            label += " " + _folder_name(more, path)
        if label.casefold() in distinct:
            raise InputError(f"{path} has {label} twice. Tell the two apart, say by their numbers.")
        distinct[label.casefold()] = student._replace(label=label)
    return list(distinct.values())


def _folder_name(text: str, path: Path) -> str:
    """Fit for any system."""
    words = re.sub(r'[<>:"/\\|?*\x00-\x1f]', " ", unicodedata.normalize("NFC", text)).split()
    name = " ".join(words)[:_LONGEST_LABEL].strip(" .")
    if text.startswith("..") or not re.search(r"\w", name):
        raise InputError(f"{path}: '{text}' cannot name a folder. Begin it with a letter or a digit.")
    return "_" + name if _DEVICES.fullmatch(name) else name
