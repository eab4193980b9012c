import pytest

import pmu_quality as pq
from tests.formats.exports import CASE_TEXT, line_recording


@pytest.fixture(scope="session")
def case_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("case") / "case.m"
    path.write_text(CASE_TEXT)
    return path


@pytest.fixture
def case(case_file):
    return pq.read_case(case_file)


@pytest.fixture
def truth():
    return line_recording()
