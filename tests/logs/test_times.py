from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgecore.errors import InputError

from support.logs import HOUR, ROWS, TIMES, VALUES, assert_clean, clean, left_out, read, table, unix

BERLIN = ZoneInfo("Europe/Berlin")


def spelt(header, spell, times=TIMES):
    def line(_, time, a, b):
        return f"{spell(time) if callable(spell) else time.strftime(spell)};{a};{b}"

    return table(f"{header};a;b", line, times)


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("time", "%Y-%m-%d_%H-%M-%S"),
        ("time", "%Y.%m.%d %H:%M"),
        ("time", "%Y-%m-%d %H"),
        ("time", "%Y-%m-%d %H:%M:%S,000"),
        ("time", "%Y%m%dT%H%M%SZ"),
        ("time", "%Y%m%d%H%M%S"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("time", "%d-%b-%y %H:%M"),
        ("time", "%B %d, %Y at %I:%M %p"),
        ("time", "%a %b %d %H:%M:%S UTC %Y"),
        ("time", "%a, %d %b %Y %H:%M:%S +0000"),
        ("time", "%H:%M %d/%m/%Y"),
        ("time", "%d/%m/%y %H:%M"),
        ("time", "%y-%m-%d %H:%M"),
        ("Zeit", "%d. März %Y %H:%M"),
        ("时间", "%Y年%m月%d日 %H:%M"),
        ("time", lambda t: f"{t + HOUR:%a %b %d %Y %H:%M:%S} GMT+0100 (Central European Time)"),
        ("time", lambda t: f"{t - 4 * HOUR} EDT"),
        ("Date Time, GMT-04:00", lambda t: t - 4 * HOUR),
        ("ts", lambda t: f"{unix(t):.0f}000000000"),
        ("Date", lambda t: f"{unix(t) / 86400 + 25569:.6f}"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Time;Date", "%I:%M %p;%m/%d/%Y"),
        ("Date;Time", "%Y-%m-%d 00:00:00;1899-12-30 %H:%M:%S"),
        ("day;hour", "%Y-%m-%d;%H"),
        ("YYYYMMDD;HH", "%Y%m%d;%H"),
        ("#YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
        ("Year;DOY;HHMM", "%Y;%j;%H%M"),
        ("End;Start", lambda t: f"2024-12-31 00:00;{t}"),
    ],
)
def test_spellings_of_time(tmp_path, header, spell):
    assert_clean(read(tmp_path, spelt(header, spell)))


def test_a_date_that_could_be_either_way_round_is_refused_until_told(tmp_path):
    text = spelt("date", "%d/%m/%Y", [datetime(2024, 2, day) for day in range(1, 11)])
    with pytest.raises(InputError, match=r"log.csv, line 2: '01/02/2024'.*--date-order dmy"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="dmy").iso(0) == "2024-02-01T00:00:00"
    assert read(tmp_path, text, date_order="mdy").iso(0) == "2024-01-02T00:00:00"


@pytest.mark.parametrize("spell", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_rows_that_run_through_midnight_settle_the_order(tmp_path, spell):
    times = [datetime(2024, 2, 3) + row * HOUR for row in range(ROWS)]
    log = read(tmp_path, spelt("time", spell, times))
    assert (log.iso(0), len(log.values)) == ("2024-02-03T00:00:00", ROWS)


def test_dates_written_both_ways_are_refused(tmp_path):
    text = spelt("time", lambda t: f"{t:%d/%m/%Y %H:%M}" if t.day < 15 else f"{t:%m/%d/%Y %H:%M}")
    with pytest.raises(InputError, match="write them one way"):
        read(tmp_path, text)


def local_times(first, step):
    return [(first + row * step).astimezone(BERLIN).replace(tzinfo=None) for row in range(ROWS)]


@pytest.mark.parametrize("day", [(3, 30), (10, 26)])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_a_named_zone_undoes_daylight_saving(tmp_path, day, minutes, order):
    first = datetime(2024, *day, 20, tzinfo=UTC)
    header, *lines = clean(local_times(first, timedelta(minutes=minutes))).splitlines()
    log = read(tmp_path, "\n".join([header, *lines[::order]]), timezone="Europe/Berlin")
    np.testing.assert_array_equal(log.values, VALUES)
    assert log.iso(0) == first.astimezone(BERLIN).isoformat()


def test_each_sensor_of_a_long_table_passes_the_repeated_hour_twice(tmp_path):
    times = local_times(datetime(2024, 10, 26, 20, tzinfo=UTC), HOUR / 2)
    text = table("time,sensor,value", lambda _, t, a, b: f"{t},a,{a}\n{t},b,{b}", times)
    np.testing.assert_array_equal(read(tmp_path, text, timezone="Europe/Berlin").values, VALUES)


@pytest.mark.parametrize("day", [(3, 30), (10, 26)])
def test_a_clock_change_with_no_zone_is_pointed_out(tmp_path, day):
    log = read(tmp_path, clean(local_times(datetime(2024, *day, 20, tzinfo=UTC), HOUR / 4)))
    assert any("--timezone" in warning for warning in log.warnings)


def test_times_with_and_without_an_offset_need_a_zone(tmp_path):
    text = spelt("time", lambda t: f"{t}Z" if t.hour % 2 else t + HOUR)
    with pytest.raises(InputError, match=r"line 2: .*--timezone"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, timezone="UTC+1"))


def test_a_bare_clock_runs_on_through_midnight(tmp_path):
    log = read(tmp_path, spelt("time", "%H:%M:%S"))
    np.testing.assert_array_equal(log.values, VALUES)
    assert (log.start, log.step) == (None, 3600)


def test_elapsed_times_take_their_unit_from_the_name_or_a_flag(tmp_path):
    def elapsed(header):
        return table(f"{header},a,b", lambda row, _, a, b: f"{250 * row},{a},{b}")

    assert read(tmp_path, elapsed("t (ms)")).step == 0.25
    with pytest.raises(InputError, match="--time-unit"):
        read(tmp_path, elapsed("time"))
    assert read(tmp_path, elapsed("time"), time_unit="s").step == 250
    np.testing.assert_array_equal(read(tmp_path, elapsed("time"), step=5).values, VALUES)


def test_a_rising_temperature_named_t_is_not_the_time(tmp_path):
    log = read(tmp_path, table("T,RH", lambda row, _, a, b: f"{20 + row / 8},{b}"), step=1)
    assert log.names == ("T", "RH")


def test_a_flag_names_the_time_column(tmp_path):
    text = table("x,a,b", lambda _, t, a, b: f"{unix(t):.0f},{a},{b}")
    with pytest.raises(InputError, match=r"--step.*--time-column"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, time_column=("x",)))
    assert_clean(read(tmp_path, text, time_column=("1",)))


def test_rows_with_no_time_are_left_out_with_their_place(tmp_path):
    log = read(tmp_path, clean() + "2024-02-30 10:00:00,5,5\nAverage,20,22\n")
    assert_clean(log)
    assert "2 rows: no readable time, such as '2024-02-30 10:00:00'" in left_out(log)
    assert "line 62" in log.warnings[0]


def test_sensors_side_by_side_keep_their_own_times(tmp_path):
    text = table("Time 1,a,Time 2,b", lambda _, t, a, b: f"{t},{a},{t + 5 * HOUR},{b}")
    log = read(tmp_path, text)
    np.testing.assert_array_equal(log.values[5:, 1], VALUES[:, 1])
