from datetime import datetime, timedelta

import numpy as np
import pytest

from edgecore.errors import InputError

from support.logs import (
    HOUR,
    ROWS,
    START,
    TIMES,
    VALUES,
    assert_clean,
    clean,
    left_out,
    read,
    table,
    unix,
)

SECOND = timedelta(seconds=1)


def events(rows, header="time,sensor,value"):
    """A long table from (seconds after the start, sensor, value)."""
    lines = (f"{START + float(seconds) * SECOND},{name},{value}" for seconds, name, value in rows)
    return "\n".join([header, *lines])


@pytest.mark.parametrize("seed", range(5))
def test_jitter_leaves_each_reading_in_its_own_row(tmp_path, seed):
    jitter = np.random.default_rng(seed).integers(-240, 240, ROWS)
    log = read(tmp_path, clean([t + int(n) * SECOND for t, n in zip(TIMES, jitter, strict=True)]))
    assert log.step == 3600
    np.testing.assert_array_equal(log.values, VALUES)


@pytest.mark.parametrize("loss", [0, 0.25])
def test_one_reading_a_row_keeps_the_step_of_the_rows(tmp_path, loss):
    kept = np.flatnonzero(np.random.default_rng(1).random(400) >= loss)
    log = read(tmp_path, events((30 * row, f"s{row % 8}", row / 4) for row in kept))
    assert log.step == 30
    np.testing.assert_array_equal(log.values[~np.isnan(log.values)], kept / 4)


@pytest.mark.parametrize("offsets", [[0, 1, 2, 3, 4], [0, 7, 11, 19, 26]])
def test_sensors_that_report_in_turn_each_minute_share_a_row(tmp_path, offsets):
    rows = ((60 * n + at, f"s{at}", n + 0.5) for n in range(50) for at in offsets)
    log = read(tmp_path, events(rows))
    assert (log.step, log.values.shape) == (60, (50, 5))
    assert not np.isnan(log.values).any()


def test_a_radio_s_repeats_do_not_set_the_step(tmp_path):
    rows = ((60 * n + repeat / 5, "a", n + 0.5) for n in range(30) for repeat in range(4))
    assert read(tmp_path, events(rows)).step == 60


def test_a_row_takes_the_nearest_reading_and_averages_those_of_one_time(tmp_path):
    rows = [(0, "a", 1), (0, "a", 3), (50, "a", 9), (58, "a", 4), (70, "a", 9), (120, "a", 5)]
    log = read(tmp_path, events(rows), step=60)
    np.testing.assert_array_equal(log.values[:, 0], [2, 4, 5])
    assert (log.sensors[0].readings, log.sensors[0].max) == (6, 9)


def test_a_log_of_changes_holds_each_state_until_the_next(tmp_path):
    rows = [(0, "a", 1), (0, "b", 5), (115, "a", 2), (200, "a", "unavailable"), (360, "a", 3)]
    gap = np.nan
    held = [[1, 1, 2, 2, gap, gap, 3], [5] * 7]
    text = events(rows, "last_changed,entity_id,state")
    np.testing.assert_array_equal(read(tmp_path, text, step=60).values.T, held)
    np.testing.assert_array_equal(read(tmp_path, events(rows), step=60, fill="hold").values.T, held)
    later = read(tmp_path, text, step=60, since="2024-03-13T18:01")
    np.testing.assert_array_equal(later.values.T, np.array(held)[:, 1:])
    unheld = read(tmp_path, text, step=60, fill="none")
    np.testing.assert_array_equal(unheld.values[:, 0], [1, gap, 2, gap, gap, gap, 3])
    assert "--fill hold" in unheld.warnings[0]


@pytest.mark.parametrize(
    "strays",
    [
        [datetime(1970, 1, 1)],
        [datetime(2024, 5, 1)],
        [datetime(2000, 1, 1), datetime(2036, 2, 7), datetime(8024, 1, 1)],
        [datetime(1970, 1, 1) + row * HOUR for row in range(10)],
    ],
)
def test_stray_times_are_left_out(tmp_path, strays):
    log = read(tmp_path, clean([*TIMES, *strays]))
    assert_clean(log)
    assert "stray times" in log.warnings[0]
    assert log.sensors[0].readings == ROWS


def test_an_outage_is_not_stray(tmp_path):
    log = read(tmp_path, clean([*TIMES, *(time + 1000 * HOUR for time in TIMES)]))
    np.testing.assert_array_equal(log.values[1000:], VALUES)


def test_a_grid_over_the_limit_is_refused_with_its_longest_gap(tmp_path):
    first = [datetime(2000, 1, 1) + row * SECOND for row in range(ROWS)]
    text = clean([*first, *(START + row * SECOND for row in range(ROWS))])
    with pytest.raises(InputError, match=r"over the limit.*from 2000-01-01T00:00:59.*--since"):
        read(tmp_path, text)
    np.testing.assert_array_equal(read(tmp_path, text, since="2024-01-01").values, VALUES)


def test_since_and_until_cut_the_log(tmp_path):
    log = read(tmp_path, clean(), since="2024-03-14", until="2024-03-14T12:00")
    np.testing.assert_array_equal(log.values, VALUES[6:18])
    assert "96 readings: outside" in left_out(log)
    with pytest.raises(InputError, match="the log runs from 2024-03-13T18:00:00"):
        read(tmp_path, clean(), since="2025-01-01")


@pytest.mark.parametrize(("empty", "first_row"), [(2, 0), (30, 30)])
def test_a_few_empty_rows_at_the_start_keep_their_slots(tmp_path, empty, first_row):
    log = read(tmp_path, table("time,a", lambda row, t, a, _: f"{t},{a if row >= empty else ''}"))
    assert (log.start, len(log.values)) == (unix(TIMES[first_row]), ROWS - first_row)


def test_a_part_of_a_log_keeps_its_times(tmp_path):
    part = read(tmp_path, clean()).rows(6, 8)
    assert part.iso(0) == "2024-03-14T00:00:00"
    assert part.times().tolist() == [unix(TIMES[6]), unix(TIMES[7])]
    np.testing.assert_array_equal(part.values, VALUES[6:8])
