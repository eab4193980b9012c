import pytest

from tests.studies import study


@pytest.fixture(scope="session")
def faulty():
    faults = {"wrong_lines": {"8-9": {"x": 1.2}}, "wrong_channels": {"I:5-6:pos": {"ratio": 1.05}}, "spikes": 8}
    return study("case9", frames=1500, gaps=0.002, **faults)
