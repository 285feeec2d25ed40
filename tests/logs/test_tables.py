"""Headers, layouts and numbers."""

import json

import numpy as np
import pytest

from edgecore.errors import InputError
from edgecore.logs.quantities import mixed_quantities

from support.logs import ROWS, VALUES, assert_clean, clean, comma, left_out, read, table, unix

WIDE = {
    "comments": "# site: roof\n# height: 2, 3\n" + clean(),
    "units row": clean().replace("\n", "\nUTC,°C,°C\n", 1),
    "group row": ",Roof,\n" + clean(),
    "long preamble": "".join(f"Setting {n},{n}\n" for n in range(40)) + "\n" + clean(),
    "excel hint": "sep=,\n" + clean(),
    "joined files": clean() + clean(),
    "empty rows": clean().replace("\n", "\n,,\n  \n", 5),
    "padding of a power cut": clean() + "\0" * 512,
    "toa5": table(
        '"TOA5","x","CR1000"\n"TIMESTAMP","RECORD","a","b"\n"TS","RN","C","C"\n"","","Avg","Avg"',
        lambda row, t, a, b: f'"{t}",{row + 900},"{a}",{b}',
    ),
    "spaces": table("time a b", lambda _, t, a, b: f"  {t}   {a}\t{b}"),
    "names at the end": table("", lambda _, t, a, b: f"{t},{a},{b}") + "time,a,b\n",
    "reversed": "\n".join(clean().splitlines()[::-1]),
    "sorted, with an id": "\n".join(
        sorted(table("a,b,time,sensor_index", lambda _, t, a, b: f"{a},{b},{t},7").splitlines())
    ),
    "names midway": "\n".join(np.roll(clean().splitlines(), 20)),
    "a and p for AM and PM": table(
        "date\ttime\ta\tb", lambda _, t, a, b: f"{t:%m/%d/%y\t%I:%M}{'ap'[t.hour // 12]}\t{a}\t{b}"
    ),
    "row names": table('"date","a","b"', lambda row, t, a, b: f'"{row + 1}","{t}",{a},{b}'),
    "index": table(",time,a,b", lambda row, t, a, b: f"{row},{t},{a},{b}"),
    "markdown": table("| time | a | b |\n|--|--|--|", lambda _, t, a, b: f"| {t} | {a} | {b} |"),
    "units in cells": table("time,a,b", lambda _, t, a, b: f"{t},{a} °C,{b}°C"),
    "labels": table(
        "time,a,b,label,batch_id,wind",
        lambda row, t, a, b: (
            f"{t},{a},{b},{'xy'[t.hour // 12]},{row // 40},{'NESW'[int(a * 99) % 4]}"
        ),
    ),
    "calendar beside the time": table("time,hour,a,b", lambda _, t, a, b: f"{t},{t.hour},{a},{b}"),
}


def long(header, line):
    return table(header, lambda _, t, a, b: f"{line(t, 'a', a)}\n{line(t, 'b', b)}")


def influx_block(name, column, extra):
    return table(
        f"#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,{extra}at",
        lambda _, t, *values: f",,{column},{t}Z,{values[column]},{extra and 'x,'}{name}",
    )


LONG = {
    "unknown words": long("Wann,Wo,Wieviel", "{},{},{}".format),
    "with units and quality": long(
        "time,tag,value,unit,quality",
        lambda t, n, v: f"{t},{n},{v},°C,{'bad' if v > 21.5 else 'good'}",
    ),
    "id that repeats the name": long("id,name,time,temp", lambda t, n, v: f"{ord(n)},{n},{t},{v}"),
    "typed another way now and then": long(
        "time,sensor,value", lambda t, n, v: f"{t},{n if t.hour else n.upper() + '.'},{v}"
    ),
    "a unit typed another way now and then": long(
        "time,tag,value,unit", lambda t, n, v: f"{t},{n},{v},{'kWh' if t.hour != 3 else 'KWH.'}"
    ),
    "json batches": table(
        "",
        lambda _, t, a, b: json.dumps(
            {"ts": unix(t), "data": [{"id": "a", "value": a}, {"id": "b", "value": b}]}
        ),
    ),
}


@pytest.mark.parametrize("form", [*WIDE, *LONG])
def test_forms_of_one_table(tmp_path, form):
    assert_clean(read(tmp_path, {**WIDE, **LONG}[form]))


def test_influxdb_blocks_with_headers_of_their_own(tmp_path):
    text = influx_block("a", 0, "") + "\n" + influx_block("b", 1, "host,")
    assert_clean(read(tmp_path, text, sensor_column=("at",)))
    assert_clean(read(tmp_path, influx_block("a", 0, "") + "\n" + influx_block("b", 1, "")))


def test_repeated_names_take_their_group(tmp_path):
    text = ",Roof,Hall\n" + clean().replace("a,b", "temp,temp")
    assert_clean(read(tmp_path, text), ["Roof/temp", "Hall/temp"])
    assert_clean(read(tmp_path, clean().replace("a,b", "temp,temp")), ["temp", "temp (3)"])


def test_names_that_are_numbers(tmp_path):
    text = table("time,001,002", lambda _, t, a, b: f"{unix(t):.0f},{a},{b}")
    assert_clean(read(tmp_path, text), ["001", "002"])


def test_numbered_sensors_under_a_header(tmp_path):
    text = long("time,node,temp", lambda t, n, v: f"{t},{ord(n)},{v}")
    assert_clean(read(tmp_path, text), ["97", "98"])


def test_numbered_sensors_with_no_header_need_flags(tmp_path):
    text = long("", lambda t, n, v: f"{unix(t):.0f} {ord(n)} 2,9 {comma(v)}")
    with pytest.raises(InputError, match=r"no header.*--sensor-column 2 and --value-column"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, sensor_column=("2",), value_column=("4",)), ["97", "98"])
    assert len(read(tmp_path, text, wide=True).names) == 3


def test_no_header_and_no_time_needs_a_step(tmp_path):
    text = table("", lambda _, t, a, b: f"{a} {b}")
    with pytest.raises(InputError, match=r"no header.*--step"):
        read(tmp_path, text)
    log = read(tmp_path, text, step=30)
    assert (log.names, log.start) == (("column1", "column2"), None)
    np.testing.assert_array_equal(log.values, VALUES)


def test_a_flag_names_the_header_line(tmp_path):
    text = "time,x,y\n" + clean().replace("time", "")
    assert_clean(read(tmp_path, text, header_line=2))
    assert_clean(read(tmp_path, text, header_line=0), ["column2", "column3"])


def test_a_device_with_several_measures(tmp_path):
    text = long("time,device,temp,hum,rssi", lambda t, n, v: f"{t},{n},{v},{v + 30},-{v}")
    log = read(tmp_path, text)
    assert log.names == ("a/temp", "a/hum", "b/temp", "b/hum")
    assert "'rssi': about the radio link" in left_out(log)
    assert_clean(read(tmp_path, text, columns=("temp",)))
    assert_clean(read(tmp_path, text, columns=("*/TEMP",)))
    assert read(tmp_path, text, columns=("a",)).names == ("a/temp", "a/hum")


def test_a_counter_is_left_out_unless_named_but_a_ramp_is_a_sensor(tmp_path):
    text = table("time,record,ramp", lambda row, t, *_: f"{t},{row},{row + 20}")
    assert read(tmp_path, text).names == ("ramp",)
    assert read(tmp_path, text, columns=("record",)).names == ("record",)


def test_columns_takes_exact_names_and_refuses_a_glob_that_matches_nothing(tmp_path):
    text = clean().replace("a,b", "north [C],south [C]")
    assert read(tmp_path, text, columns=("north [C]",)).names == ("north [C]",)
    with pytest.raises(InputError, match=r"--columns.*'nort \[C\]'.*did you mean 'north \[C\]'"):
        read(tmp_path, text, columns=("nort [C]",))


def test_an_empty_column_is_named_in_a_warning(tmp_path):
    log = read(tmp_path, table("time,a,dead,b", lambda _, t, a, b: f"{t},{a},NaN,{b}"))
    assert_clean(log)
    assert log.warnings == ("left out column 'dead': no readings",)


def column(tmp_path, cells, separator=";", **options):
    text = table(f"time{separator}a", lambda n, t, *_: f'{t}{separator}"{cells[n % len(cells)]}"')
    return read(tmp_path, text, **options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2.000", "7"], [1234.5, 2000, 7]),
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1\u00a0234,5", "1'234.5"], [1234.5, 1234.5]),
        (["21,125", "21,250"], [21.125, 21.25]),
        (["21.125", "21.250"], [21.125, 21.25]),
        (["\u22123.5", "+.5", "1E3", "\uff11\uff12"], [-3.5, 0.5, 1000, 12]),
        (["20 °C", "68 °F", "21 °C"], [20, 20, 21]),
        (["900 W", "1.2 kW", "800 W"], [900, 1200, 800]),
        ([*"12345", "inf", "1e308", "#DIV/0!", "Unavailable"], [1, 2, 3, 4, 5, *[np.nan] * 4]),
        (["21", "22", "-999", "-127", "65535"], [21, 22, *[np.nan] * 3]),
        (["998.5", "999.9", "999", "1001"], [998.5, 999.9, 999, 1001]),
        (["-1200", "-999", "300"], [-1200, -999, 300]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, values):
    np.testing.assert_allclose(column(tmp_path, cells).values[: len(values), 0], values)


def test_a_comma_that_could_mean_either_is_refused_until_told(tmp_path):
    cells = ["1,234", "1,250"]
    with pytest.raises(InputError, match=r"line 2: '1,234'.*--decimal comma"):
        column(tmp_path, cells, "\t")
    assert column(tmp_path, cells, "\t", decimal="comma").values[0, 0] == 1.234
    assert column(tmp_path, cells, "\t", decimal="point").values[0, 0] == 1234


def test_flags_add_missing_values_and_keep_codes(tmp_path):
    cells = ["21", "85", "kaputt", "22", "-999"]
    log = column(tmp_path, cells)
    assert "12 cells of 'a': not a reading, such as 'kaputt'" in log.warnings[0]
    log = column(tmp_path, cells, missing=("85", "Kaputt"), keep_codes=True)
    np.testing.assert_array_equal(log.values[:5, 0], [21, np.nan, np.nan, 22, -999])
    assert not log.warnings


def test_a_far_value_that_keeps_coming_is_pointed_out(tmp_path):
    log = read(tmp_path, table("time,a", lambda row, t, a, _: f"{t},{a if row % 9 else 85}"))
    assert "--missing=85" in log.warnings[0]


def test_rows_cut_short_or_run_together_are_left_out(tmp_path):
    lines = clean().splitlines()
    lines[10] += lines[11]
    log = read(tmp_path, "\n".join(lines)[:-9])
    assert np.isnan(log.values[9]).all()
    assert len(log.values) == ROWS - 1
    assert "2 rows" in log.warnings[0]
    assert "line 11" in log.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,a,b\n", "no rows hold numbers"),
        (table("time,note", lambda _, t, *v: f"{t},fine"), "'note': text"),
        (table("time,a,b", lambda _, t, a, b: f"{t},{comma(a)},{comma(b)}"), "line 2: rows have 5"),
        (clean().replace(",", ',"', 7).replace('"', "", 6), "line 4: a quote is not closed"),
        ("id,2024-01-01,2024-01-02\na,1,2\nb,3,4\nc,5,6\n", "transpose"),
        ('{\n"feeds": [\n{"a": 1\n', "not valid JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("header", "scale", "doubted"),
    [
        ("a,b", 1, False),
        ("a,b", 50, True),
        ("a (°C),b (%)", 1, True),
        ("a (°C),b (degC)", 3, False),
        ("T1,RH_1", 1, True),
        ("temp in,temp out", 3, False),
    ],
)
def test_a_mix_of_quantities_is_doubted_in_a_query_but_not_in_a_log(
    tmp_path, header, scale, doubted
):
    log = read(tmp_path, table(f"time,{header}", lambda _, t, a, b: f"{t},{a},{b * scale}"))
    assert bool(mixed_quantities(log, [0, 1])) == doubted
    assert not mixed_quantities(log, [1])
    assert not log.warnings


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("Energy Wh (A),Energy Wh (B),Energy Wh (C)", ("Wh",) * 3),
        ("Voltage [A],Voltage [B],Voltage [C]", (None,) * 3),
        ("Load (U),Load (V),Load (W)", (None,) * 3),
        ("Current (A) (A),Current (B) (A),Current (C) (A)", ("A",) * 3),
        ("Load (A),Load (C),Neutral (A)", (None, None, "A")),
        ("temp_a,temp_b,temp_c", (None,) * 3),
        ("Load,Load,Load\n,A,B,C", (None,) * 3),
        ("Battery (V),Battery (A),Battery (W)", ("V", "A", "W")),
        ("temperature_C,pressure_hPa,soil 5 cm", ("°C", "hPa", None)),
    ],
)
def test_a_phase_s_letter_is_not_a_unit(tmp_path, header, units):
    text = table(f"time,{header}", lambda _, t, a, b: f"{t},{a},{b},{a + 1}")
    assert read(tmp_path, text).units == units


def test_a_line_of_errors_is_not_a_header(tmp_path):
    text = table("", lambda row, t, a, b: f"{t},{a},{b}") + "lost,sync,9\nretry,retry,retry\n"
    assert_clean(read(tmp_path, text), ["column2", "column3"])


def test_units_come_in_their_usual_spelling(tmp_path):
    text = table("time,a (degC),b [℃],c,d", lambda _, t, a, b: f"{t},{a},{b},{a} %RH,{b}")
    assert read(tmp_path, text).units == ("°C", "°C", "%", None)
