import pytest
from pypower.api import case9, case118

import pmu_quality as pq
from pmu_quality.placement.revenue_meter import rank_revenue_meters


def test_betweenness_counts_the_paths_through_each_bus_of_the_highest_level():
    ranking = rank_revenue_meters(case118(), search=False)
    assert len(ranking) == 20
    assert ranking.channel[0] == "V:65-38:pos"
    # Bus 65 parts the other ten buses into 6, 2 and 2; bus 30 into 6, 3 and 1.
    assert ranking.groupby("bus").betweenness.first()[[65, 30, 10]].tolist() == pytest.approx([28 / 45, 27 / 45, 0])


def test_the_search_prefers_the_middle_of_the_tree_as_the_paper_does():
    ranking = rank_revenue_meters(case118(), kv=345, draws=60)
    assert ranking.error_percent.is_monotonic_increasing
    assert ranking.as_good[ranking.bus == 30].any()
    assert not ranking.as_good[ranking.bus == 63].any()
    assert 0.1 < ranking.error_percent[0] < 0.782


def test_a_recordings_trees_are_ranked_apart():
    channels = pq.simulate(case9(), pmus=[1, 4, 5, 7, 8], phases=3, frames=1).recording.channels
    ranking = rank_revenue_meters(case9(), channels=channels, draws=3)
    assert ranking.groupby("tree").bus.agg(set).tolist() == [{1, 4, 5}, {7, 8}]
    assert ranking["rank"].tolist() == [1, 2, 3, 1, 2]
    assert ranking.equals(rank_revenue_meters(case9(), channels=channels, draws=3))


@pytest.mark.parametrize(
    ("options", "text"),
    [({"kv": 500}, "levels: 345"), ({"channels": ["V:4:pos"]}, "both ends"), ({"channels": ["V:77:pos"]}, "bus 77")],
)
def test_a_request_without_lines_says_what_to_do(options, text):
    with pytest.raises(pq.PmuQualityError, match=text):
        rank_revenue_meters(case9(), **options)
