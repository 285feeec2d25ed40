"""A column of words may name each row's sensor, or only describe the moment."""

import numpy as np
import pytest

from support.logs import HOUR, ROWS, TIMES, VALUES, left_out, read, table

WINDY = np.random.default_rng(1).random(ROWS) < 0.5


@pytest.mark.parametrize(
    "word",
    [
        lambda row: ["SE", "ESE"][row % 2] if WINDY[row] else "---",
        lambda row: "NESW"[row % 4],
        lambda row: "on" if WINDY[row] else "off",
        lambda row: "gusty" if WINDY[row] else "still",
    ],
    ids=["compass", "compass in turn", "switch", "other words"],
)
def test_a_table_with_one_row_for_each_time_is_wide(tmp_path, word):
    def line(row, t, a, b):
        return f"{t},{word(row)},{a / 4 * WINDY[row]},{a},{b}"

    log = read(tmp_path, table("time,wind,speed,a,b", line))
    assert log.names == ("speed", "a", "b")
    assert "column 'wind': text" in left_out(log)
    assert not log.warnings


def test_a_compass_beside_one_column_of_readings(tmp_path):
    text = table("time,from,speed", lambda n, t, a, _: f"{t},{'NS'[n % 2]},{a + 9 * (n % 2)}")
    assert read(tmp_path, text).names == ("speed",)


def test_points_of_the_compass_name_sensors_where_rows_share_a_time(tmp_path):
    text = table("time,wall,temp", lambda _, t, a, b: f"{t},N,{a}\n{t},S,{b}")
    assert read(tmp_path, text).names == ("N", "S")


def test_devices_that_are_polled_in_turn_stay_apart(tmp_path):
    def line(row, t, a, b):
        return f"{t},{['barn', 'well'][row % 2]},{a + 30 * (row % 2)},{b + 30 * (row % 2)}"

    assert read(tmp_path, table("time,wo,a,b", line)).names == (
        "barn/a",
        "barn/b",
        "well/a",
        "well/b",
    )


def test_a_doubtful_column_is_named_with_its_flag(tmp_path):
    text = table("time,wo,a,b", lambda n, t, a, b: f"{t},{['barn', 'well'][n % 2]},{a},{b}")
    log = read(tmp_path, text)
    np.testing.assert_array_equal(log.values, VALUES)
    assert "if 'wo' names the sensors, give it to --sensor-column" in log.warnings[0]
    assert len(read(tmp_path, text, sensor_column=("wo",)).names) == 4
    assert not read(tmp_path, text, wide=True).warnings


def test_devices_that_report_one_after_the_other_stay_apart(tmp_path):
    times = [time + delay for time in TIMES for delay in (0 * HOUR, HOUR / 600)]
    text = table("time,wo,a,b", lambda n, t, a, b: f"{t},{['barn', 'well'][n % 2]},{a},{b}", times)
    assert len(read(tmp_path, text).names) == 4
