"""What time-series databases export: InfluxDB's line protocol and JSON, and Prometheus."""

import json

import numpy as np
import pytest

from edgecore.errors import InputError
from edgecore.logs import limits

from support.logs import READINGS, assert_clean, left_out, read, table, unix


def points(line, scale=10**9):
    def both(_, t, a, b):
        return "\n".join(f"{line.format(*p)} {int(unix(t)) * scale}" for p in (("a", a), ("b", b)))

    return table("", both)


def matrix(rows=READINGS):
    result = [
        {
            "metric": {"__name__": "air_celsius", "instance": f"10.0.0.{n}", "room": room},
            "values": [[unix(row[0]), str(row[n])] for row in rows],
        }
        for n, room in ((1, "a"), (2, "b"))
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


def vector(row):
    result = [
        {"metric": s["metric"], "value": s["values"][0]} for s in matrix([row])["data"]["result"]
    ]
    return {"status": "success", "data": {"resultType": "vector", "result": result}}


def influx_series(name, n):
    rows = [[f"{row[0].isoformat()}Z", row[n]] for row in READINGS]
    return {"name": "air", "tags": {"room": name}, "columns": ["time", "mean"], "values": rows}


FORMS = {
    "nanoseconds": points("air,host=pi,room={} temp={}"),
    "seconds": points("air,room={} temp={}", 1),
    "texts and flags": points('air,room={} note="x=1, \\"y\\" z",temp={},ok=t', 1000),
    "a measurement each": points("{} value={}"),
    "a dump": "# DDL\nCREATE DATABASE x WITH NAME autogen\n# DML\n" + points("air,id={} t={}"),
    "influxdb json": json.dumps(
        {"results": [{"series": [influx_series("a", 1), influx_series("b", 2)]}]}
    ),
    "pandas split": json.dumps(
        {
            "columns": ["a", "b"],
            "index": [1000 * unix(row[0]) for row in READINGS],
            "data": [row[1:] for row in READINGS],
        }
    ),
    "range": json.dumps(matrix()),
    "range, indented": json.dumps(matrix(), indent=2),
    "range, keys sorted": json.dumps(matrix(), indent=2, sort_keys=True),
    "range, in two answers": json.dumps(matrix(READINGS[:9])) + json.dumps(matrix(READINGS[9:])),
    "range, result alone": json.dumps(matrix()["data"]["result"]),
    "instant queries": "\n".join(json.dumps(vector(row)) for row in READINGS),
    "samples": "# TYPE air gauge\n" + points('air{{job="x",room="{}"}} {}', 1000),
    "a quoted metric": '# TYPE "air.t" gauge\n' + points('{{"air.t",room="{}"}} {}', 1000),
    "a quoted metric last": points('{{ room = "{}", "air, \\"in\\"", }} {}', 1000),
    "a quoted label": points('air {{"room.name"="{}"}}\t{}', 1000),
    "quoted metrics alone": points('{{"{}"}} {}', 1000),
    "promtool dump": points('{{__name__="air", room="{}"}} {}', 1000),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_log(tmp_path, form):
    log = read(tmp_path, FORMS[form])
    assert_clean(log)
    assert not log.warnings


def test_escapes_and_integers(tmp_path):
    line = r"my\ air,room=hall\,\ {0} t\=x={1},n=-3i,m=4u"
    log = read(tmp_path, points(line))
    assert log.names[:3] == ("hall, a/t=x", "hall, a/n", "hall, a/m")
    np.testing.assert_array_equal(log.values[0, 1:3], [-3, 4])


def test_a_field_of_two_measurements_takes_their_names(tmp_path):
    text = points("air,room={} temp={}") + points("soil,room={} temp=1{}")
    assert read(tmp_path, text).names == ("a/air/temp", "a/soil/temp", "b/air/temp", "b/soil/temp")


def test_flags_choose_the_labels_and_the_fields(tmp_path):
    text = points("air,room=x{0},rack={0} temp={1},rh=40i")
    assert_clean(read(tmp_path, text, sensor_column=("rack",), value_column=("temp",)))
    with pytest.raises(InputError, match="did you mean 'rack'"):
        read(tmp_path, text, sensor_column=("rak",))


def test_units_from_a_metric_s_name_and_from_home_assistant_s_measurement(tmp_path):
    assert read(tmp_path, FORMS["range"]).units == ("°C", "°C")
    log = read(tmp_path, points("°F,domain=sensor,entity_id={} value={}"))
    assert_clean(log)
    assert log.units == ("°F", "°F")


def entity_rows(_, t, *values):
    return "\n".join(
        f",,0,{t}Z,{value},{field},°C,sensor,{entity}"
        for entity, state in zip("ab", values, strict=True)
        for field, value in (("value", state), ("battery", 90))
    )


ENTITIES = {
    "named by unit": points("°C,domain=sensor,entity_id={} battery=90,value={}"),
    "named by entity": points("sensor.{0},domain=sensor,entity_id={0} battery=90,value={1}"),
    "one measurement": points(
        'state,domain=sensor,entity_id={} battery=90,unit_of_measurement_str="°C",value={}'
    ),
    "annotated csv": table(
        ",result,table,_time,_value,_field,_measurement,domain,entity_id", entity_rows
    ),
}


@pytest.mark.parametrize("form", ENTITIES)
def test_an_entity_s_attributes_are_read_only_when_asked_for(tmp_path, form):
    log = read(tmp_path, ENTITIES[form])
    assert_clean(log)
    assert "field 'battery': an entity's attribute" in left_out(log)
    log = read(tmp_path, ENTITIES[form], value_column=("battery",))
    assert (log.names, log.units, set(log.values.flat)) == (("a", "b"), (None, None), {90})
    log = read(tmp_path, ENTITIES[form], value_column=("battery", "value"))
    assert set(log.names) == {"a/battery", "a/value", "b/battery", "b/value"}
    assert set(read(tmp_path, ENTITIES[form], columns=("a/battery",)).values.flat) == {90}


def test_an_entity_s_unit_may_be_in_a_field(tmp_path):
    assert read(tmp_path, ENTITIES["one measurement"]).units == ("°C", "°C")


def test_a_broken_line_is_left_out_with_its_place(tmp_path):
    log = read(tmp_path, FORMS["texts and flags"] + "air,room=a temp=2\nair,room=")
    assert_clean(log)
    assert "not line protocol, first at line 122" in log.warnings[0]
    assert "no time, first at line 121" in log.warnings[1]
    assert "field 'note', 'ok': not a number" in left_out(log)


def test_prometheus_s_words_for_no_value_are_gaps(tmp_path):
    rows = [(READINGS[0][0], "NaN", "+Inf"), *READINGS[1:]]
    log = read(tmp_path, json.dumps(matrix(rows)))
    assert np.isnan(log.values).sum(axis=1).tolist() == [2] + [0] * 59


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("air,room=a temp=1\nair,room=a temp=2\n", "the points have no time"),
        ("air t=1 1\nair t=2 2\n", "--time-unit"),
        ('air{room="a"} 20.5\n', "one scrape"),
        ('{"status": "error", "errorType": "timeout", "error": "too slow"}', "failed.*too slow"),
        ('{"data": {"resultType": "scalar", "result": [1700000000, "1"]}}', "query_range"),
        ('{"data": {"resultType": "matrix", "result": []}}', "empty"),
        (
            "".join(f"air,n={n} t=1 1700000000\n" for n in range(11)),
            "11 sensors are over the limit of 10",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(limits, "MAX_SERIES", 10)
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(tmp_path, text)
