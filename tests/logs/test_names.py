"""Names that take several rows, or that stand among a logger's settings."""

import pytest

from support.logs import assert_clean, clean, read, table

SECTIONS = """Data file for loggers
Made with : Pond Reader 2.7
Start time =18:00:00
[Channel 1]
  Identification   =DEPTH
  Unit             =cm
[Channel 2]
  Identification   =WATER TEMP
  Unit             =°C
[Data]
60
"""


def rows(separator):
    return table("", lambda _, t, a, b: separator.join([f"{t:%Y/%m/%d %H:%M:%S}", str(a), str(b)]))


@pytest.mark.parametrize("separator", [" ", "     ", ",", "\t"])
@pytest.mark.parametrize(
    "settings",
    [SECTIONS, "Channel 1: DEPTH\nUnit: cm\nChannel 2: WATER TEMP\nUnit: °C\n"],
    ids=["sections", "lines"],
)
def test_channels_named_among_the_settings(tmp_path, settings, separator):
    log = read(tmp_path, settings + rows(separator))
    assert_clean(log, ["DEPTH", "WATER TEMP"])
    assert log.units == ("cm", "°C")


@pytest.mark.parametrize(
    ("settings", "separator"),
    [
        ("Made with : Pond\n", " "),
        ("Made with: Pond 2.7\n", " "),
        ("Pond Reader version 2.7\n[Data]\n", " "),
        ("Pond Reader version 2.7\nSerial=A7\n", " "),
        ("Readings from the pond in the north field\n", " "),
        ("Made with:,Pond,2.7b\n", ","),
        (SECTIONS.replace("[Data]", "[Channel 3]\nName=SALT\n[Data]"), " "),
    ],
)
def test_settings_are_not_names(tmp_path, settings, separator):
    log = read(tmp_path, settings + rows(separator))
    assert_clean(log, ["column3", "column4"] if separator == " " else ["column2", "column3"])
    assert "no header: sensors are named by their column's position" in log.understood


def test_a_row_of_names_comes_before_the_settings(tmp_path):
    assert_clean(read(tmp_path, SECTIONS + clean()))
    assert_clean(read(tmp_path, clean().replace("\n", "\n[Data]\n", 1)))


def test_names_that_are_wrapped_over_two_rows(tmp_path):
    text = table(
        "\tTemp\tHi\t\nTime\tOut\tTemp\tBar", lambda _, t, a, b: f"{t}\t{a}\t{b}\t{a + 990}"
    )
    assert read(tmp_path, text).names == ("Temp Out", "Hi Temp", "Bar")


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("box,Port 1,Port 2\nRows: 60,probe,probe", ["Port 1/temp", "Port 2/temp"]),
        ("box,Port 1,Port 2\nRows: 60,long,short", ["Port 1/temp", "Port 2/temp"]),
        (",Roof,Hall\n,probe,probe\n,mean,mean", ["Roof/temp", "Hall/temp"]),
    ],
)
def test_repeated_names_take_a_group_from_any_row_above(tmp_path, above, names):
    assert_clean(read(tmp_path, f"{above}\n" + clean().replace("a,b", "temp, temp")), names)
