"""InfluxDB's line protocol: `air,room=hall temp=20.5,hum=40i 1700000000000000000`."""

import re

from edgecore.errors import InputError
from edgecore.logs.encoding import Text
from edgecore.logs.entity_fields import ENTITY_TAGS, STATE
from edgecore.logs.labelled import Labelled, check_series_count
from edgecore.logs.limits import check_readings
from edgecore.logs.notes import Notes, listed
from edgecore.logs.table import Origin
from edgecore.logs.vocabulary import VALUE, as_unit

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_NUMBER = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_NOT_A_NUMBER = r'"(?:[^"\\]++|\\.)*+"|(?i:true|false|t|f|nan|[+-]?inf)'
_ANY_FIELD = rf"{_NAME}=(?:{_NUMBER}[iu]?|{_NOT_A_NUMBER})"
_POINT = re.compile(
    rf"(?P<series>(?P<measurement>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+)) ++"
    rf"(?P<fields>{_ANY_FIELD}(?:,{_ANY_FIELD})*+)(?: ++(?P<time>-?[0-9]{{1,19}}))?"
)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=(?:({_NUMBER})[iu]?|{_NOT_A_NUMBER})(?:,|$)")
_UNIT_FIELD = re.compile(r'(?:^|,)unit_of_measurement_str="([^"\\]+)"')
_ESCAPED = re.compile(r"\\([ ,=\\])")
# `influx_inspect export` puts this statement above the points.
_STATEMENT = "CREATE DATABASE "


def is_line_protocol(text: Text) -> bool:
    lines = [line for line in text.sample if not line.startswith(_STATEMENT)]
    return 2 * sum(bool(_POINT.fullmatch(line)) for line in lines) > len(lines)


def read_line_protocol(text: Text, notes: Notes) -> list[Labelled]:
    origin = Origin(text.file.name, text.file.stem)
    notes.understood.append("InfluxDB line protocol")
    points = filter(None, map(_POINT.fullmatch, text.sample))
    fields = [len(_FIELD.findall(point["fields"])) for point in points]
    check_readings(origin.name, text.lines_to_come * min(fields), "export a shorter period")
    found: dict[tuple[str, str], Labelled] = {}
    texts: set[str] = set()
    broken, untimed = [], []
    for number, line in text.statements():
        if not (point := _POINT.fullmatch(line)):
            if not line.startswith(_STATEMENT):
                broken.append(number)
        elif not point["time"]:
            untimed.append(number)
        else:
            for name, value in _FIELD.findall(point["fields"]):
                if not value:
                    texts.add(name)
                    continue
                if (key := (point["series"], name)) not in found:
                    found[key] = _series(origin, point, _unescaped(name))
                    check_series_count(origin, len(found))
                found[key].add(float(point["time"]), float(value))
    if untimed and not found:
        raise InputError(
            f"{origin.name}, line {untimed[0]}: the points have no time: export them from "
            "InfluxDB, which adds it"
        )
    notes.leave_out_lines(origin.name, broken, "not line protocol")
    notes.leave_out_lines(origin.name, untimed, "no time")
    if texts := texts - {name for _, name in found}:
        notes.leave_out(f"field {listed(sorted(map(_unescaped, texts)))}", "not a number")
    return list(found.values())


def _unescaped(name: str) -> str:
    return _ESCAPED.sub(r"\1", name)


def _state_s_unit(measurement: str, fields: str) -> str | None:
    """Home Assistant names a measurement after its unit, or else writes the unit in a field."""
    written = _UNIT_FIELD.search(fields)
    return written[1] if written else as_unit(measurement)


def _series(origin: Origin, point: re.Match[str], field: str) -> Labelled:
    measurement = _unescaped(point["measurement"])
    tags = {_unescaped(name): _unescaped(value) for name, value in _TAG.findall(point["tags"])}
    if tags.keys() >= ENTITY_TAGS or ("entity_id" in tags and as_unit(measurement)):
        unit = _state_s_unit(measurement, point["fields"]) if field == STATE else None
        return Labelled(origin, tags, field, unit=unit, on_change=True, of_entity=True)
    return Labelled(origin, tags, measurement if field in VALUE else field, measurement)
