"""Home Assistant's recorder: the states of its entities, or their statistics."""

import json
import math
from bisect import bisect_right
from collections import Counter
from fnmatch import fnmatchcase
from functools import lru_cache

from edgecore.common.durations import format_duration
from edgecore.logs.labelled import Labelled, check_series_count
from edgecore.logs.limits import check_readings
from edgecore.logs.notes import Notes, counted, listed
from edgecore.logs.options import ReadOptions
from edgecore.logs.sqlite import Database
from edgecore.logs.table import Origin
from edgecore.logs.vocabulary import is_missing

_STATISTICS = {"statistics": 3600.0, "statistics_short_term": 300.0}  # the seconds in a period
_INSTANT = 0.001  # seconds

_Downtime = tuple[float, float]


def has_readings_in(database: Database, table: str) -> bool:
    columns = set(database.columns(table))
    if table in _STATISTICS:
        return {"metadata_id", "mean"} <= columns and bool(database.columns("statistics_meta"))
    timed = not columns.isdisjoint({"last_updated", "last_updated_ts"})
    named = "entity_id" in columns or bool(database.columns("states_meta"))
    return table == "states" and "state" in columns and timed and named


def read_recorder(
    database: Database, table: str, options: ReadOptions, notes: Notes
) -> list[Labelled]:
    origin = Origin(database.file.name, database.file.stem, "row")
    notes.understood.append(f"Home Assistant's recorder, table {table!r}")
    if table == "states" and database.columns("statistics"):
        notes.leave_out("hourly means, which go further back", "--table statistics reads them")
    query = _states(database) if table == "states" else _statistics(database, table)
    entities = dict(database.rows(f"SELECT entity, count(*) FROM ({query}) GROUP BY entity"))
    entities = {name: rows for name, rows in entities.items() if isinstance(name, str)}
    # A recorder holds a whole house, of which the rest need never be in memory.
    globs = [glob.casefold() for glob in options.columns]
    chosen = {name for name in entities if any(fnmatchcase(name, glob) for glob in globs)}
    if others := sorted(entities.keys() - chosen) if chosen else []:
        notes.leave_out(listed(others), "not matched by --columns")
    chosen = chosen or set(entities)
    check_series_count(origin, len(chosen))
    check_readings(
        origin.name, sum(entities[name] for name in chosen), "choose some sensors with --columns"
    )

    downtimes = _downtimes(database)
    period = _STATISTICS.get(table, 0.0)
    delay = _delay(database, table, chosen, notes) if period else 0.0
    unit_of = _unit_among_attributes if table == "states" else lambda unit: unit
    found: dict[tuple[str, str | None], Labelled] = {}
    numbers_over_words: Counter[str] = Counter()
    for entity, time, state, details in database.rows(query):
        if entity not in chosen or not isinstance(time, int | float):
            continue
        if period and _lies_in(downtimes, time, time + period):
            continue  # on starting, the recorder fills in the periods that it missed
        unit = unit_of(details) if isinstance(details, str) else None
        if (entity, unit) not in found:
            found[entity, unit] = Labelled(
                origin, {"entity_id": entity}, "state", unit=unit, on_change=table == "states"
            )
            check_series_count(origin, len(found))
        value, vote = _reading(state)
        found[entity, unit].add(time + delay, value)
        numbers_over_words[entity] += vote
    if words := sorted(name for name in chosen if numbers_over_words[name] <= 0):
        notes.leave_out(listed(words), "the states are not numbers")
    kept = [series for (entity, _), series in found.items() if numbers_over_words[entity] > 0]
    if kept and not period:
        _end_states_at(downtimes, kept, notes)
    return kept


def _downtimes(database: Database) -> list[_Downtime]:
    """The periods between the recorder's runs, in order."""
    columns = database.columns("recorder_runs")
    if not {"start", "end"} <= set(columns):
        return []
    crashed = "t.closed_incorrect" if "closed_incorrect" in columns else "0"
    times = f"{_unix_time(columns, 'start')}, {_unix_time(columns, 'end')}"
    rows = database.rows(f"SELECT {times}, {crashed} FROM recorder_runs t ORDER BY 1")
    # A run that crashed is closed by the next one, with that one's start as its end.
    runs = [
        (start, end if isinstance(end, float) and not crash else None)
        for start, end, crash in rows
        if isinstance(start, float)
    ]
    starts = [start for start, _ in runs]
    last_rows = _last_rows(database, starts) if any(end is None for _, end in runs[:-1]) else {}
    ends = [last_rows.get(n) if end is None else end for n, (_, end) in enumerate(runs)]
    return [(end, up) for end, up in zip(ends, starts[1:], strict=False) if end and end < up]


def _last_rows(database: Database, starts: list[float]) -> dict[int, float]:
    """For each run, the time of the last state of any entity: its last sign of life."""
    last: dict[int, float] = {}
    if columns := database.columns("states"):
        for (time,) in database.rows(f"SELECT {_unix_time(columns, 'last_updated')} FROM states t"):
            if isinstance(time, int | float):
                run = bisect_right(starts, time) - 1
                last[run] = max(time, last.get(run, time))
    return last


def _lies_in(downtimes: list[_Downtime], first: float, last: float) -> bool:
    latest = bisect_right(downtimes, (first, -math.inf)) - 1
    return latest >= 0 and last <= downtimes[latest][1]


def _end_states_at(downtimes: list[_Downtime], found: list[Labelled], notes: Notes) -> None:
    """No row says that a state is unknown while the recorder is down, so one is added."""
    last = max(max(series.times) for series in found)
    ended: set[_Downtime] = set()
    for series in found:
        first = min(series.times)
        for down, up in downtimes:
            if first <= down < last:
                series.add(down + _INSTANT, math.nan)
                ended.add((down, up))
    if ended:
        total = format_duration(round(sum(up - down for down, up in ended)))
        notes.understood.append(
            f"the recorder was down {counted(len(ended), 'time')}, for {total} in all: a gap"
        )


def _delay(database: Database, table: str, chosen: set[str], notes: Notes) -> float:
    """From a period's start, which is the time that the table gives, to its readings' time."""
    with_means = database.rows(
        f"SELECT DISTINCT m.statistic_id FROM {table} t "
        "JOIN statistics_meta m ON m.id = t.metadata_id WHERE t.mean IS NOT NULL"
    )
    # Meters that are read with means share their time, or each would fill every other row.
    if any(name in chosen for (name,) in with_means):
        notes.understood.append("each period is dated at its middle")
        return _STATISTICS[table] / 2
    notes.understood.append("each meter's state is dated at its period's end")
    return _STATISTICS[table]


def _unix_time(columns: list[str], name: str) -> str:
    """Until 2023 the recorder wrote its times as text, in UTC."""
    forms = {
        f"{name}_ts": f"t.{name}_ts",
        name: f"round((julianday(t.{name}) - 2440587.5) * 86400, 3)",
    }
    return f"coalesce({''.join(f'{form}, ' for c, form in forms.items() if c in columns)}NULL)"


def _states(database: Database) -> str:
    columns = database.columns("states")
    entity, details, joins = (
        "t.entity_id",
        "t.attributes" if "attributes" in columns else "NULL",
        "",
    )
    if "metadata_id" in columns and database.columns("states_meta"):
        entity = "coalesce(m.entity_id, t.entity_id)" if "entity_id" in columns else "m.entity_id"
        joins += " LEFT JOIN states_meta m ON m.metadata_id = t.metadata_id"
    if "attributes_id" in columns and database.columns("state_attributes"):
        details = f"coalesce(a.shared_attrs, {details})"
        joins += " LEFT JOIN state_attributes a ON a.attributes_id = t.attributes_id"
    time = _unix_time(columns, "last_updated")
    return f"SELECT {entity} AS entity, {time}, t.state, {details} FROM states t{joins}"


def _statistics(database: Database, table: str) -> str:
    """A meter has no mean, but its state at the end of each period."""
    columns = database.columns(table)
    value = "coalesce(t.mean, t.state)" if "state" in columns else "t.mean"
    return (
        f"SELECT m.statistic_id AS entity, {_unix_time(columns, 'start')}, {value}, "
        f"m.unit_of_measurement FROM {table} t JOIN statistics_meta m ON m.id = t.metadata_id"
    )


@lru_cache(maxsize=1024)
def _reading(state: str | float | bytes | None) -> tuple[float, int]:
    """The state's value, and 1 for a number, -1 for a word or 0 for a gap."""
    try:
        return (math.nan, 0) if state is None else (float(state), 1)
    except ValueError:
        return math.nan, 0 if is_missing(str(state)) else -1


@lru_cache(maxsize=256)
def _unit_among_attributes(attributes: str) -> str | None:
    try:
        unit = json.loads(attributes).get("unit_of_measurement")
    except (ValueError, AttributeError, RecursionError):
        return None
    return unit if isinstance(unit, str) and unit.isprintable() else None
