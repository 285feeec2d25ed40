"""`points = "map.csv"`, as spreadsheets save it."""

import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore import InputError
from edgecore.gateway.site_checks import load_runnable
from edgecore.site import load_site

SITE = """
[templates.probe]
points = "map.csv"
[devices."d{n}"]
template = "probe"
repeat = "1-3"
modbus = { url = "tcp://127.0.0.1", unit = "{n}" }
"""
PLAIN = """\
name,input_register,type,scale,unit,valid,invalid,enabled
wärme,52,int16,0.1,°C,-40..80.5,32768,true
energy,1342,uint32,0.001,kWh,,,false
"""
AS_TOML = """
quantities.energy = { input_register = 1342, type = "uint32", scale = 0.001, unit = "kWh", enabled = false }
quantities."wärme" = { input_register = 52, type = "int16", scale = 0.1, unit = "°C", valid = [-40, 80.5], invalid = [32768] }
"""  # noqa: E501
GERMAN = re.sub(r"(\d)\.(\d)", r"\1,\2", PLAIN.replace(",", ";")).replace("true", "WAHR")


def write(folder, content, site=SITE):
    (folder / "map.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "site.toml").write_text(site, "utf-8")
    return folder / "site.toml"


def rewritten(**dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(csv.reader(io.StringIO(PLAIN)))
    return text.getvalue()


SAVED = {
    "plain": PLAIN,
    "UTF-8 with a mark": PLAIN.encode("utf-8-sig"),
    "Unicode text": rewritten(delimiter="\t").encode("utf-16"),
    "cp1252": rewritten().encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "all quoted": rewritten(quoting=csv.QUOTE_ALL, delimiter=";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": PLAIN.replace("0.1", '"0,1"').replace("0.001", '"0,001"'),
    "grouped digits": GERMAN.replace("1342", "1.342").replace("32768", "32\u00a0768"),
    "whole numbers with decimals": GERMAN.replace("52", "52,00"),
    "scientific": GERMAN.replace("0,001", "1,00E-03"),
    "sep line": "sep=;\r\n" + GERMAN,
    "odd sep line": "\ufeffsep=~\n" + rewritten(delimiter="~"),
    "hexadecimal": PLAIN.replace("52", "0x0034").replace("1342", "53Eh").replace("32768", "0X8000"),
    "capitals": PLAIN.replace("true", "TRUE").replace("false", "FALSE").replace("int16", "INT16"),
    "headings as words": PLAIN.replace("name,input_register", "Name,Input Register"),
    "blank rows": "\n,,,\n" + PLAIN.replace("\n", "\n,,,,,,,\n  \n"),
    "stray spaces": PLAIN.replace(",", " ,\u00a0 "),
    "empty columns": "".join(f",{line},,,\n" for line in PLAIN.splitlines()),
    "short rows": PLAIN.replace(",true", ""),
    "a title": "Register map; rev. 2, draft\n\n" + PLAIN,
    "remarks": PLAIN.replace("\ne", "\n# Energies\ne").replace("enabled", "enabled,Description")
    + ',,,,,,,,"see the\nmanual"\n',
    "numbered rows": "".join(f"{n or '#'},{row}\n" for n, row in enumerate(PLAIN.splitlines())),
    "a header on each page": PLAIN.replace("\ne", f"\n{PLAIN.splitlines()[0]}\ne"),
    "dashes for nothing": PLAIN.replace(",,,", ",-,n/a,"),
    "kept as text": PLAIN.replace("-40", "'−40").replace("52", '"=""52"""'),
    "a list as in TOML": PLAIN.replace("-40..80.5", '"[-40,80.5]"'),
    "a list with a comma": PLAIN.replace("-40..80.5", '"-40, 80.5"'),
    "a list with no space": PLAIN.replace("-40..80.5", '"-40,80.5"'),
    "a list in words": GERMAN.replace("..", " to "),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved_it_says_what_the_toml_says(tmp_path, content):
    listed = load_site(write(tmp_path, content)).all_sensors
    written = load_site(write(tmp_path, "", SITE.replace('points = "map.csv"', AS_TOML)))
    assert listed == written.all_sensors
    assert list(listed)[:3] == ["d1.wärme", "d1.energy", "d2.wärme"]


def test_every_key_of_a_quantity_is_a_column(tmp_path):
    rows = """\
name;coil;holding_register;bit;type;invalid;nature;max_age;when_silent;offset
pump;{n};;;;;State;5min;0;
alarm;;3;2;;85 -127;;;;
count;;4;;bcd32;0xFFFFFFFF|-999,9;;;;-1,5
"""
    pump, alarm, count = load_runnable(write(tmp_path, rows))[0].devices[2].sensors
    assert (pump.address.coil, pump.nature, pump.max_age, pump.when_silent) == (3, "state", 300, 0)
    assert (alarm.address.bit, alarm.invalid) == (2, (85, -127))
    assert (count.address.type, count.address.offset) == ("bcd32", -1.5)
    assert count.invalid == (0xFFFFFFFF, -999.9)


def test_another_protocols_columns_and_text_that_looks_like_a_number(tmp_path):
    site = '[devices.d]\nmqtt.topic = "t"\npoints = "map.csv"\nquantities.b.unit = "mA"'
    rows = "name,value,cached,unit\n007,1.10,yes,nA\nb,TRUE,,A\n"
    first, second = load_site(write(tmp_path, rows, site)).devices[0].sensors
    assert (first.name, first.address.value, first.address.cached) == ("d.007", "1.10", True)
    assert (first.unit, second.address.value, second.unit) == ("nA", "TRUE", "mA")


def test_each_repeated_device_may_have_a_list_of_its_own(tmp_path):
    for n in (1, 2, 3):
        (tmp_path / f"{n}.csv").write_text(f"name,input_register\nq{n},0")
    path = write(tmp_path, "", SITE.replace("map.csv", "{n}.csv"))
    assert list(load_site(path).all_sensors) == ["d1.q1", "d2.q2", "d3.q3"]


HEAD = "name,input_register,scale,invalid\na,0\n\n"
SEMICOLONS = HEAD.replace(",", ";")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (HEAD + "b,1x", 'map.csv, row 4 (b), input_register: got "1x": expected a whole number'),
        (HEAD + "b,1.5", 'row 4 (b), input_register: got "1.5": expected a whole number'),
        (HEAD + "b,00E0", "row 4 (b), input_register: got '00E0': if that is hexadecimal, write"),
        (HEAD + "b,70000", "map.csv, row 4 (b): register 70000 is out of range"),
        (HEAD + "b", "map.csv, row 4 (b): give one of `input_register`"),
        (HEAD + "b,1,10k", 'row 4 (b), scale: got "10k": expected a number'),
        (HEAD + "b,1,0", "row 4 (b): `scale` and `offset` must be finite"),
        (HEAD + "b,1,#REF!", "row 4 (b), scale: got #REF!, a spreadsheet's error"),
        (HEAD + "#REF!,1", "row 4: give the quantity a name"),
        (HEAD + ",1", "row 4: give the quantity a name"),
        (HEAD + "a,1", "row 4: row 2 is 'a' too"),
        (HEAD + "b,1,0,5,7", "row 4: '7' is under no heading"),
        (HEAD + 'b,1,"1,000"', "row 4 (b), scale: 1,000 may be 1 or 1000: write 1 or 1000"),
        (HEAD + "b,40.000", "40.000 may be 40 or 40000"),
        (SEMICOLONS + "b;1;1.125", "1.125 may be 1.125 or 1125: write 1.1250 or 1125"),
        (SEMICOLONS + "b;1;;85,99", "85,99 may be one number or two: write 85.99 or 85 99"),
        (HEAD + 'b,1,0.5,"65,535"', "65,535 may be one number or two: write 65535 or 65 535"),
        (HEAD + '"b,1\nc,2\n', "row 4: a quote is not closed"),
        (HEAD + 'b,"1\nc,2\n', "row 4: a quote is not closed"),
        ('name,coil,note\na,0,"5 inch\nb,1\n', "row 2: a quote is not closed"),
        ('name,coil,unit\na,0,"\nb,1,"\n', "row 2: a quote is not closed"),
        (HEAD.replace("scale", "Scael"), "row 1, Scael: unknown key: did you mean `scale`?"),
        (HEAD.replace("scale", "topic"), "row 1, topic: unknown key"),
        (HEAD.replace("scale", "invalid"), "row 1: two columns are `invalid`"),
        ("a,0\nb,1", "map.csv: start it with a row of headings"),
        ("", "map.csv: start it with a row of headings"),
        ("name,input_register", "map.csv: list 1 to 20,000 quantities"),
        (b"PK\x03\x04rest", "map.csv is a workbook: save its sheet as CSV"),
        (HEAD.encode("utf-16-le"), "save it as CSV in UTF-8"),
        (b"a" * (5 << 20), "at most 4 MB"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\n" not in value else "",
)
def test_an_error_is_told_once_and_names_its_row(tmp_path, content, expected):
    with pytest.raises(InputError) as refusal:
        load_runnable(write(tmp_path, content))
    assert expected in str(refusal.value)
    assert "\n" not in str(refusal.value)
    assert "(for " not in str(refusal.value)


def test_a_list_that_many_devices_name_has_its_errors_told_once(tmp_path):
    device = '[devices.d{}]\npoints = "map.csv"\nmodbus.url = "tcp://127.0.0.1"\n'
    site = "".join(map(device.format, range(40)))
    for rows in (HEAD + "b,x1\nc,-1", HEAD + "a,1\n,2"):
        with pytest.raises(InputError, match=r"2 errors\n.*row 4.*\n.*row 5"):
            load_runnable(write(tmp_path, rows, site))


@given(
    st.lists(st.decimals("0.0001", "99999", places=4), min_size=1, max_size=4),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_a_number_is_read_right_or_refused_as_ambiguous(tmp_path_factory, scales, separator, mark):
    text = io.StringIO()
    rows = [(f"q{n}", n, f"{s.normalize():f}".replace(".", mark)) for n, s in enumerate(scales)]
    csv.writer(text, delimiter=separator).writerows([("name", "input_register", "scale"), *rows])
    try:
        device = load_site(write(tmp_path_factory.mktemp("site"), text.getvalue())).devices[0]
        outcome = [sensor.address.scale for sensor in device.sensors]
    except InputError as error:
        outcome = str(error)
    assert outcome == list(map(float, scales)) or " may be " in outcome


@given(st.text('ab01,;.\t\n"-xE#[ {n}\0', max_size=30))
def test_no_rows_give_a_traceback(tmp_path_factory, rows):
    path = write(tmp_path_factory.mktemp("site"), "name,input_register,valid,invalid\n" + rows)
    try:
        outcome = str(load_site(path).path)
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(path))
