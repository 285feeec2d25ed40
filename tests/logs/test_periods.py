"""A row with a start and an end is dated by its start."""

import pytest

from support.logs import HOUR, TIMES, assert_clean, read, table, unix

FORMS = {
    "From date,From time,To date,To time": "{0:%d-%m-%Y},{0:%H:%M},{1:%d-%m-%Y},{1:%H:%M}",
    "To date,To time,From date,From time": "{1:%d-%m-%Y},{1:%H:%M},{0:%d-%m-%Y},{0:%H:%M}",
    "Start date,End date,End time,Start time": "{0:%F},{1:%F},{1:%H:%M},{0:%H:%M}",
    "Startdatum,Startzeit,Enddatum,Endzeit": "{0:%d.%m.%Y},{0:%H:%M},{1:%d.%m.%Y},{1:%H:%M}",
    "Alkupäivä,Alkuaika,Loppupäivä,Loppuaika": "{0:%F},{0:%H:%M},{1:%F},{1:%H:%M}",
    "Date,Until,From": "{0:%F},{1:%H:%M},{0:%H:%M}",
    "From,To": "{0},{1}",
    "period_start,period_stop": "{0},{1}",
    "end_time,start_time": "{3:.0f},{2:.0f}",
}


def periods(header, times=TIMES):
    def line(_, t, a, b):
        return FORMS[header].format(t, t + HOUR, unix(t), unix(t + HOUR)) + f",{a},{b}"

    return table(f"{header},a,b", line, times)


@pytest.mark.parametrize("header", FORMS)
def test_the_start_dates_the_row(tmp_path, header):
    assert_clean(read(tmp_path, periods(header)))


@pytest.mark.parametrize("header", FORMS)
def test_one_day_whose_last_period_ends_on_the_next(tmp_path, header):
    log = read(tmp_path, periods(header, TIMES[:6]))
    assert (log.start, log.step, len(log.values)) == (unix(TIMES[0]), 3600, 6)


def test_flags_choose_the_end(tmp_path):
    log = read(tmp_path, periods(next(iter(FORMS))), time_column=("To date", "To time"))
    assert (log.start, len(log.values)) == (unix(TIMES[1]), len(TIMES))
