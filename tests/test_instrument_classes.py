import numpy as np
import pytest

import pmu_quality as pq
from pmu_quality.recording.instruments import checked_class, class_applies, class_limits


@pytest.mark.parametrize(
    ("typed", "meant"), [("0,5", 0.5), (1, 1.0), ("0.2s", "0.2S"), ("5P20", "5P"), (" c400 ", "C400"), ("3P", "3P")]
)
def test_a_class_is_read_as_nameplates_have_it(typed, meant):
    assert checked_class(typed) == meant


@pytest.mark.parametrize("typed", [0.7, "7P", "nan", ""])
def test_an_unknown_class_is_refused_with_the_known_ones(typed):
    with pytest.raises(pq.InputError, match=r"0\.2S"):
        checked_class(typed)


@pytest.mark.parametrize(
    ("grade", "load", "percent", "minutes"),
    [(0.5, 1, 0.5, 30), (0.5, 0.2, 0.75, 45), (0.5, 0.05, 1.5, 90), ("0.5S", 0.2, 0.5, 30), (0.1, 0.05, 0.4, 20)],
)
def test_a_ct_may_be_further_off_at_light_load_as_in_iec_61869_2(grade, load, percent, minutes):
    ratio, angle = class_limits(grade, "I", load)
    assert (100 * ratio, 60 * np.rad2deg(angle)) == pytest.approx((percent, minutes))


def test_a_class_of_cts_says_nothing_of_vts():
    assert class_applies("5P", "I") and not class_applies("5P", "V") and not class_applies("3P", "I")
