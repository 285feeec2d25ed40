from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore.links.stamps import DeviceClock, Stamp, read_stamp

NOW = datetime(2025, 4, 7, 18, 30, 5, tzinfo=UTC).timestamp()
HOUR = 3600


@pytest.mark.parametrize(
    "written",
    [
        *(NOW, int(NOW), str(int(NOW)), NOW * 1e3, int(NOW * 1e6), str(int(NOW) * 10**9)),
        *("2025-04-07T18:30:05Z", "2025-04-07t18:30:05z", "2025-04-07T18:30:05.000000000Z"),
        *("2025-04-07T20:30:05+02:00", "2025-04-07 13:30:05 -0500", "20250407T183005Z"),
        *("2025-04-07 18:30:05 UTC", "Mon, 07 Apr 2025 18:30:05 GMT", "2025/4/7 18:30:05Z"),
        "Mon Apr 07 2025 20:30:05 GMT+0200 (Central European Summer Time)",
        *("2025-04-07T20:30:05+02:00[Europe/Berlin]", "2025-04-07 18:30:05.000 +0000 UTC"),
        *("07/Apr/2025:18:30:05 +0000", "Mon Apr  7 18:30:05 UTC 2025", f"/Date({NOW:.0f}000)/"),
        *("2025-04-07 20:30:05 UTC+2", "Apr 8, 2025 12:00:05 AM +0530"),
    ],
)
def test_times_with_a_zone(written):
    assert read_stamp(written, NOW) == (pytest.approx(NOW, abs=1e-3), True)


@pytest.mark.parametrize(
    "written",
    [
        *("2025-04-07T18:30:05", "2025/04/07 18:30:05", "07.04.2025 18:30:05", 20250407183005),
        *("04/07/2025, 6:30:05 PM", "7/4/2025 18:30:05", "Mon Apr  7 18:30:05 2025"),
        *("April 7, 2025 at 6:30:05\u202fPM", "7 Apr 2025 6:30:05 p.m.", "2025-Apr-07 18:30:05"),
        *("07.04.25 18:30:05", "4/7/25, 6:30:05 PM", "25-04-07 18:30:05", "18:30:05 07/04/2025"),
        *("2025-04-07_18-30-05", "2025:04:07 18:30:05", 20250407183005000),
        *("2025-04-07 18:30:05 CEST", "Apr  7 18:30:05", "18:30:05"),
    ],
)
def test_times_without_one_are_local(written):
    local = datetime(2025, 4, 7, 18, 30, 5).timestamp()
    assert read_stamp(written, local + 60) == (local, False)


@pytest.mark.parametrize(
    "written", [7, 86_400_000, "abc", "", True, [1], "0T01:02:03", "30:02:03", 1e400]
)
def test_counters_and_uptimes_are_no_times(written):
    assert read_stamp(written, NOW) is None


@given(st.text("0123456789-/.:TZ+ APM,") | st.datetimes().map(str) | st.floats() | st.integers())
def test_anything_is_a_finite_time_or_none(written):
    stamp = read_stamp(written, NOW)
    assert stamp is None or abs(stamp.seconds) < 1e12


@pytest.mark.parametrize(
    ("has_zone", "lags", "ages"),
    [
        (True, {0: 0, 1: 6 * HOUR, 1.1: 6 * HOUR, 5: 6 * HOUR, 6: 1}, [0, *[6 * HOUR] * 3, 0]),
        (True, {0: 6 * HOUR, 0.1: 5 * HOUR, 0.2: 0}, [6 * HOUR, 5 * HOUR, 0]),
        (True, {0: 600, 10: 601, 20: 600, 30: 900}, [600, 0, 0, 300]),
        (True, {0: -HOUR, 10: 5 * HOUR}, [0, 6 * HOUR]),
        (True, {0: 0, 1: -HOUR, 2: 0}, [0, 0, 0]),
        (True, {0: 0, 1: NOW, 2: NOW, 3: HOUR}, [0, 0, 0, HOUR]),
        (False, {0: 2 * HOUR, 1: 8 * HOUR}, [0, 6 * HOUR]),
        (False, {0: 0, 30: HOUR, 60: HOUR, 90: HOUR}, [0, HOUR, HOUR, 0]),
    ],
    ids=[
        *("a backlog", "a backlog first", "a slow clock", "a fast clock", "one wild stamp"),
        *("a clock that was reset", "another zone", "summer time ends"),
    ],
)
def test_a_lag_is_an_age_only_where_the_clock_can_be_believed(has_zone, lags, ages):
    clock = DeviceClock()
    found = [clock.age(Stamp(NOW + at - lag, has_zone), NOW + at) for at, lag in lags.items()]
    assert found == pytest.approx(ages)
