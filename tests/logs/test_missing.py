"""Codes for a missing reading that hold for some sensors only."""

import shlex

import numpy as np
import pytest

from support.logs import ROWS, read, table


def buoy(tide=99.0):
    def line(row, t, a, _):
        return f"{t},{[99, 120, 240][row % 3]},{row % 20 + 0.5 if row % 10 else 99.0},{tide}"

    return table("time,from,wind speed (m/s),tide", line)


def gaps(log):
    return dict(zip(log.names, np.isnan(log.values).sum(axis=0).tolist(), strict=True))


def advised(log):
    flags = (shlex.split(w.partition(", give ")[2]) for w in log.warnings if "--missing" in w)
    return tuple(flag.removeprefix("--missing=") for some in flags for flag in some)


def test_following_the_advice_keeps_another_sensor_s_true_readings(tmp_path):
    missing = advised(read(tmp_path, buoy()))
    assert missing == ("wind speed (m/s)=99",)
    assert gaps(read(tmp_path, buoy(), missing=missing)) == {"from": 0, "wind speed (m/s)": 6}


@pytest.mark.parametrize("entry", ["wind*=99", "wind speed=99.0", "wind speed (m/s) = 99"])
def test_ways_to_name_the_sensor(tmp_path, entry):
    log = read(tmp_path, buoy(1.5), missing=(entry,))
    assert gaps(log) == {"from": 0, "wind speed (m/s)": 6, "tide": 0}


@pytest.mark.parametrize("tide", [99.0, 999, 9999.0, 99.99])
def test_a_column_of_nines_is_left_out_where_nines_mark_gaps(tmp_path, tide):
    log = read(tmp_path, buoy(tide))
    assert "tide" not in log.names
    assert "left out sensor 'tide': nothing but nines" in log.warnings[0]
    assert "tide" in read(tmp_path, buoy(tide), keep_codes=True).names


def test_a_column_of_nines_with_no_other_sign_is_kept_with_advice(tmp_path):
    log = read(tmp_path, table("time,a,tide,battery", lambda _, t, a, b: f"{t},{a},99,99"))
    assert (log.names, advised(log)) == (("a", "tide", "battery"), ("tide=99",))


@pytest.mark.parametrize(
    ("entry", "expected"), [("p=5", [1, 1, 0, 0]), ("x=5", [1, 0, 1, 0]), ("q/y=5", [0, 0, 0, 1])]
)
def test_a_long_table_s_sensors_are_named_whole_or_by_either_part(tmp_path, entry, expected):
    def line(row, t, a, b):
        return "\n".join(f"{t},{key},{5 if row == 9 else a},{5 if row == 9 else b}" for key in "pq")

    log = read(tmp_path, table("time,device,x,y", line), missing=(entry,))
    assert list(gaps(log).values()) == expected


def test_a_word_for_one_column(tmp_path):
    text = table("time,a,b", lambda n, t, a, b: f"{t},{a if n else 'iced'},{b if n else 'iced'}")
    (warning,) = read(tmp_path, text, missing=("a=iced",)).warnings
    assert "of 'b'" in warning


def test_a_name_that_matches_no_sensor_is_pointed_out(tmp_path):
    log = read(tmp_path, buoy(1.5), missing=("tyde=1.5",))
    assert "did you mean 'tide'" in log.warnings[0]
    assert np.isfinite(log.values[:, 2]).sum() == ROWS
