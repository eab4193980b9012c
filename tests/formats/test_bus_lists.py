import numpy as np
import openpyxl
import pytest
from pypower.api import case9

import pmu_quality as pq
from pmu_quality.formats.bus_lists import bus_numbers
from pmu_quality.network.model import Network

NAMES = ["North  345", "South 1", "Mill, Old", "Twin", "Twin", "Château", "7 Oaks", "", "East-West"]


@pytest.fixture
def network():
    case = case9() | {"bus_name": NAMES}
    return Network.from_case(case)


@pytest.mark.parametrize(
    ("given", "numbers"),
    [
        ("2,6, 9", [2, 6, 9]),
        ("2 6;2", [2, 6, 2]),
        ("7 - 20,1–2", [7, 8, 9, 1, 2]),
        ("north 345, South 1,7 oaks,EAST-WEST", [1, 2, 7, 9]),
        ('"Mill, Old",4', [3, 4]),
        ("Mill, Old", [3]),
        ("Cha\u0302teau", [6]),  # as macOS stores an accent
        ([4.0, np.int64(5), "Château", "8-9"], [4, 5, 6, 8, 9]),
        ("", []),
    ],
)
def test_numbers_ranges_and_names(network, given, numbers):
    assert bus_numbers(network, given, "buses") == numbers


@pytest.mark.parametrize(
    "content",
    [
        b"2\n6\n7-8\n",
        b"2, 6, 7 8",
        "\ufeff# ours\r\nSouth 1\r\n\r\nChâteau\r\n7 Oaks\r\n8\r\n".encode(),
        "Bus name\nSouth 1\nChâteau\n7 Oaks\n8\n".encode("utf-16"),
        b"bus\nSouth 1\n6\n7 Oaks\n8\n",
        b"Our PMUs\nName;Bus #;kV\nb;2;345\nc;6.0;345\nd;7;345\n;;\ne;8;138\n",
    ],
)
def test_files_as_people_save_them(network, tmp_path, content):
    (tmp_path / "buses.csv").write_bytes(content)
    assert bus_numbers(network, str(tmp_path / "buses.csv"), "buses") == [2, 6, 7, 8]


def test_a_workbook(network, tmp_path):
    book = openpyxl.Workbook()
    for row in (["kV", "Bus"], [345, 2], [138, "7 Oaks"]):
        book.active.append(row)
    book.save(tmp_path / "buses.xlsx")
    assert bus_numbers(network, tmp_path / "buses.xlsx", "buses") == [2, 7]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("twin", "name of bus 4 and 5"),
        ("North", r"no bus named 'North' \(nearest: 'North +345'\)"),
        ("20-30", "no bus in service from 20 up to 30"),
        ("2,77", "no bus 77"),
        ("gone.csv", "no file gone.csv"),
        ([2.5], "not a list of bus numbers"),
        ([float("nan")], "not a list of bus numbers"),
    ],
)
def test_what_matches_no_bus_is_named(network, given, message):
    with pytest.raises(pq.InputError, match=message):
        bus_numbers(network, given, "buses")
