import gzip
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edgecore.errors import InputError
from edgecore.logs import ReadOptions, limits, read_log

from support.logs import HOUR, READINGS, TIMES, VALUES, assert_clean, database, left_out, read, unix

WIDE = "CREATE TABLE log(time, a, b);"
ROWS = [(unix(time), a, b) for time, a, b in READINGS]
CHANGES = [(n, str(row[n]), row[0]) for row in ROWS for n in (1, 2)]
CELSIUS = '{"unit_of_measurement": "°C"}'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my log?#%.db"


@pytest.mark.parametrize(
    "spell",
    [str, unix, lambda t: int(unix(t)) * 1000, lambda t: unix(t) / 86400 + 2440587.5],
    ids=["text", "seconds", "milliseconds", "julian day"],
)
def test_the_largest_table_with_a_time_is_read(path, spell):
    schema = 'CREATE TABLE log(id INTEGER PRIMARY KEY, time, a, b, photo, "un""used");'
    rows = [(None, spell(t), a, str(b), b"\xff", None) for t, a, b in READINGS]
    database(path, schema + "CREATE TABLE parts(x, y)", log=rows, parts=[(1.5, 2.5)] * 500)
    log = read_log(path)
    assert_clean(log)
    assert not log.warnings
    assert "table 'parts': not the largest log; --table" in left_out(log)


def test_tables_with_the_same_columns_are_loggers(path):
    schema = "CREATE TABLE a(time, temp); CREATE TABLE b(time, temp)"
    database(path, schema, a=[row[:2] for row in ROWS], b=[row[::2] for row in ROWS])
    assert_clean(read_log(path))


def test_a_flag_picks_a_table_or_a_view(path):
    database(path, WIDE + "CREATE VIEW swapped AS SELECT time, a AS y, b AS x FROM log", log=ROWS)
    assert_clean(read_log(path, ReadOptions(table="Swapped")), ["y", "x"])
    with pytest.raises(InputError, match=r"--table.*did you mean 'log'"):
        read_log(path, ReadOptions(table="logs"))


def test_a_view_that_never_ends_is_refused(path):
    view = "WITH RECURSIVE n(x) AS (SELECT 1 UNION ALL SELECT x FROM n) SELECT x FROM n"
    database(path, f"CREATE VIEW endless AS {view}")
    with pytest.raises(InputError, match="takes too long"):
        read_log(path, ReadOptions(table="endless"))


def test_reading_changes_nothing_and_sees_what_a_running_program_wrote(path):
    database(path, "PRAGMA journal_mode = WAL;" + WIDE, log=ROWS[:30])
    before = path.read_bytes()
    assert len(read_log(path).values) == 30
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)
    assert len(read(path.parent, gzip.compress(before)).values) == 30
    with closing(sqlite3.connect(path)) as writer:
        with writer:
            writer.executemany("INSERT INTO log VALUES (?, ?, ?)", ROWS[30:])
        assert_clean(read_log(path))


def test_a_database_cut_short_is_refused(path):
    path.write_bytes(database(path, WIDE, log=ROWS * 20).read_bytes()[:9000])
    with pytest.raises(InputError, match=r"does not open.*\.backup"):
        read_log(path)


def test_too_many_rows_are_refused(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="over the limit"):
        read_log(database(path, WIDE, log=ROWS))


def test_weewx_s_archive_has_units_that_may_change(path):
    metric = [(t, 17, 60, a, b) for t, a, b in ROWS[:40]]
    customary = [(t, 1, 60, a * 1.8 + 32, b / 0.44704) for t, a, b in ROWS[40:]]
    schema = "CREATE TABLE archive(dateTime, usUnits, interval, outTemp, windSpeed)"
    log = read_log(database(path, schema, archive=metric + customary))
    assert (log.names, log.units) == (("outTemp", "windSpeed"), ("°C", "m/s"))
    np.testing.assert_allclose(log.values, VALUES)


@pytest.fixture
def recorder(path):
    return database(
        path,
        """
        CREATE TABLE states(metadata_id, state, last_updated_ts, attributes_id, entity_id);
        CREATE TABLE states_meta(metadata_id INTEGER PRIMARY KEY, entity_id);
        CREATE TABLE state_attributes(attributes_id INTEGER PRIMARY KEY, shared_attrs);
        CREATE TABLE statistics(metadata_id, start_ts, mean, state);
        CREATE TABLE statistics_meta(id INTEGER PRIMARY KEY, statistic_id, unit_of_measurement);
        """,
        states=[
            *((*row, 1, None) for row in CHANGES if row[0] == 1),
            *((2, state, ROWS[row][0], None, None) for row, state in [(0, "5"), (2, "unknown")]),
            *((3, state, ROWS[0][0], None, None) for state in ("on", "off", "1")),
        ],
        states_meta=[(1, "sensor.a"), (2, "sensor.b"), (3, "light.hall")],
        state_attributes=[(1, CELSIUS)],
        statistics=[row for t, a, b in ROWS for row in ((7, t, a, None), (8, t, None, b))],
        statistics_meta=[(7, "sensor.a", "°C"), (8, "sensor.meter", "kWh")],
    )


def test_home_assistant_s_states_hold_until_they_change(recorder):
    log = read_log(recorder)
    assert (log.names, log.units) == (("sensor.a", "sensor.b"), ("°C", None))
    np.testing.assert_array_equal(log.values.T, [VALUES[:, 0], [5, 5] + [np.nan] * 58])
    assert "'light.hall': the states are not numbers" in left_out(log)


def test_home_assistant_s_hourly_means_are_dated_at_the_middle_of_the_hour(recorder):
    log = read_log(recorder, ReadOptions(table="statistics"))
    assert (log.names, log.units) == (("sensor.a", "sensor.meter"), ("°C", "kWh"))
    assert (log.start, log.step) == (ROWS[0][0] + 1800, 3600)
    np.testing.assert_array_equal(log.values, VALUES)


def test_home_assistant_s_meters_alone_are_dated_at_the_end_of_the_hour(recorder):
    log = read_log(recorder, ReadOptions(table="statistics", columns=("*.meter",)))
    assert (log.start, log.step) == (ROWS[0][0] + 3600, 3600)


def test_home_assistant_s_five_minute_means(recorder):
    schema = "CREATE TABLE statistics_short_term(metadata_id, start_ts, mean)"
    rows = [(7, ROWS[0][0] + 300 * n, a) for n, a in enumerate(VALUES[:, 0])]
    database(recorder, schema, statistics_short_term=rows)
    log = read_log(recorder, ReadOptions(table="statistics_short_term"))
    assert (log.start, log.step) == (ROWS[0][0] + 150, 300)


def with_downtime(recorder, end, crashed):
    """The recorder runs until row 20, and again from row 30."""
    schema = f"""
        CREATE TABLE recorder_runs(start, "end", closed_incorrect);
        DELETE FROM states WHERE last_updated_ts BETWEEN {ROWS[21][0]} AND {ROWS[29][0]};
        INSERT INTO states_meta VALUES (4, 'sensor.still');
    """
    runs = [(f"{TIMES[0]}.000000", end and f"{end}.000000", crashed), (str(TIMES[30]), None, 0)]
    still = [(4, "7", ROWS[row][0], None, None) for row in (0, 30)]
    return database(recorder, schema, recorder_runs=runs, states=still)


@pytest.mark.parametrize(
    ("end", "crashed"),
    [(TIMES[20] + HOUR / 4, 0), (TIMES[30], 1), (None, 0)],
    ids=["stopped", "crashed", "never closed"],
)
def test_the_recorder_s_downtime_is_a_gap(recorder, end, crashed):
    path = with_downtime(recorder, end, crashed)
    log = read_log(path, ReadOptions(columns=("*.a", "*.still")))
    expected = np.column_stack([VALUES[:, 0], np.full(len(VALUES), 7)])
    expected[21:30] = np.nan
    np.testing.assert_array_equal(log.values, expected)
    # Another entity's rows show how long a run that crashed was alive.
    alone = read_log(path, ReadOptions(columns=("*.still",), step=3600))
    np.testing.assert_array_equal(alone.values[:, 0], expected[:31, 1])


def test_means_of_hours_in_which_the_recorder_was_down_are_left_out(recorder):
    path = with_downtime(recorder, TIMES[20] + HOUR / 4, 0)
    log = read_log(path, ReadOptions(table="statistics"))
    assert np.flatnonzero(np.isnan(log.values[:, 0])).tolist() == list(range(21, 30))


def test_columns_brings_a_large_recorder_under_the_limit(recorder, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", len(TIMES))
    with pytest.raises(InputError, match=r"over the limit.*--columns"):
        read_log(recorder)
    assert read_log(recorder, ReadOptions(columns=("*.a",))).names == ("sensor.a",)


def test_home_assistant_s_older_schema(path):
    rows = [
        (f"sensor.{name}", str(value), f"{time}.000000", CELSIUS)
        for time, *values in READINGS
        for name, value in zip("ab", values, strict=True)
    ]
    database(path, "CREATE TABLE states(entity_id, state, last_updated, attributes)", states=rows)
    log = read_log(path)
    assert_clean(log, ["sensor.a", "sensor.b"])
    assert log.units == ("°C", "°C")
