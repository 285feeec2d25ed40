import math

import pytest

from edgecore.links.freshness import STEADY_SECONDS, Freshness

FIRST = {"t": 21.5, "h": 40}
OTHER_ATTRIBUTE = {"t": 21.5, "h": 41}
LATER = STEADY_SECONDS + 1


@pytest.mark.parametrize(
    ("cached", "second", "seconds", "verdict"),
    [
        (None, {"t": 21.6, "h": 40}, 0, None),
        (None, FIRST, 0.5, "duplicate"),
        (None, FIRST, 2, None),
        (None, OTHER_ATTRIBUTE, 2, "cached"),
        (None, OTHER_ATTRIBUTE, LATER, None),
        (True, FIRST, 2, "cached"),
        (True, OTHER_ATTRIBUTE, 2, "cached"),
        (True, OTHER_ATTRIBUTE, LATER, None),
        (False, OTHER_ATTRIBUTE, 0, None),
        (False, FIRST, 0.5, "duplicate"),
    ],
)
def test_a_second_push(cached, second, seconds, verdict):
    freshness = Freshness((), cached, window=1.0)
    assert freshness.judge(21.5, FIRST, 0.0, asked=False) is None
    assert freshness.judge(second["t"], second, seconds, asked=False) == verdict


@pytest.mark.parametrize("asked", [False, True])
def test_a_stamp_settles_it_either_way(asked):
    freshness = Freshness(("n",), cached=True, window=1.0)
    verdicts = [freshness.judge(21.5, {"n": n}, 0.0, asked) for n in (1, 1, 2, 2)]
    assert verdicts == [None, "duplicate", None, "duplicate"]


def test_a_retained_value_does_not_come_back_inside_a_later_report():
    freshness = Freshness((), cached=True, window=1.0, steady=math.inf)
    freshness.remember(21.5, FIRST)
    assert freshness.judge(21.5, OTHER_ATTRIBUTE, 5.0, asked=False) == "cached"
