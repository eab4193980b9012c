import shutil

import pytest

from pmu_quality.formats.study import write_study
from tests.studies import study


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    lines = {"8-9": {"x": 1.25}}
    channels = {"V:5:pos": {"ratio": 1.04}, "I:7-8:pos": {"angle_deg": 180}}
    studies = {
        "faulty": study("case9", wrong_lines=lines, wrong_channels=channels, spikes=3, references=["V:4:pos"]),
        "exact": study("case9", instrument_class=0, spikes=3),
        "abc": study("case9", phases=3, pmus=[8, 9], instrument_class=0, wrong_lines=lines),
    }
    for name, made in studies.items():
        write_study(made, folder / name)
    return folder, studies


@pytest.fixture(autouse=True)
def studies(written, tmp_path, monkeypatch):
    """Each test runs in a folder of its own that holds faulty/, exact/ and abc/."""
    shutil.copytree(written[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return written[1]


@pytest.fixture
def snapshot(tmp_path):
    """Gives everything that is in that folder now, hidden files too."""
    return lambda: {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
