import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.logs import ROWS, VALUES, assert_clean, read, table

RULER = "-" * 40
STATION = table(
    f"                  Temp   Wind  Soil 1\n  Date    Time     Out    Dir  Temp 1\n{RULER}",
    lambda _, t, a, b: f"{t:%d.%m.%y} {t.hour:4}:00 {a:7.2f} {'NNE':>6} {b:7.2f}",
)


@pytest.mark.parametrize(
    "text",
    [
        STATION,
        STATION + STATION,
        "Station: Roof 2\nMonthly report\n\n" + STATION,
        STATION.replace("l 1", "l\xa01"),
    ],
    ids=["alone", "twice", "under a title", "no-break space"],
)
def test_names_in_two_rows(tmp_path, text):
    log = read(tmp_path, text)
    assert_clean(log, ["Temp Out", "Soil 1 Temp 1"])
    assert not log.warnings


@pytest.mark.parametrize("shift", range(4))
def test_short_values_that_stand_beside_their_names(tmp_path, shift):
    text = table(
        f"                   Temp   Wind     In\n  Date    Time      Out    Dir    Hum\n{RULER}",
        lambda row, t, a, _: (
            f"{t:%d.%m.%y} {t.hour:4}:00 {a:6.2f} {'SSE':>6} {row % 7:{6 + shift}}"
        ),
    )
    assert read(tmp_path, text).names == ("Temp Out", "In Hum")


def test_a_flag_names_the_first_line_of_names(tmp_path):
    assert_clean(read(tmp_path, STATION, header_line=2), ["Out", "Temp 1"])


def test_a_row_of_units_is_not_part_of_the_names(tmp_path):
    text = table(
        "Time                    Air in   Air out\n                           °C        °F",
        lambda _, t, a, b: f"{t:%m/%d/%Y %I:%M %p} {a:10.2f}{b:10.2f}",
    )
    log = read(tmp_path, text)
    assert_clean(log, ["Air in", "Air out"])
    assert log.units == ("°C", "°F")


def test_words_that_line_up_by_chance_are_not_columns(tmp_path):
    header = "Logger output from the roof top\ndate time temperature rh"
    text = table(header, lambda _, t, a, b: f"{t:%Y-%m-%d %H:%M} {a:.2f} {b:.2f}")
    assert_clean(read(tmp_path, text), ["temperature", "rh"])


def test_a_long_table_with_spaces_in_its_names(tmp_path):
    text = table(
        "time                 sensor       value",
        lambda _, t, a, b: f"{t}  boiler room  {a:5.2f}\n{t}  hall         {b:5.2f}",
    )
    assert_clean(read(tmp_path, text), ["boiler room", "hall"])


@given(
    st.lists(st.sampled_from(["a", "Out Hum", "Soil 1", "Hi Solar"]), min_size=2, unique=True),
    st.sampled_from("<>"),
    st.integers(10, 14),
    st.sampled_from(["", f"\n{RULER}"]),
    st.integers(0, 1000),
)
def test_blank_cells_keep_their_columns(tmp_path_factory, names, align, width, ruler, seed):
    values = np.tile(VALUES, 2)[:, : len(names)] * [1, -1, 10, 100][: len(names)]
    values = np.where(np.random.default_rng(seed).random(values.shape) < 0.2, np.nan, values)
    values = values.round(2)

    def line(first, cells):
        return f"{first!s:<21}" + "".join(f"{cell:{align}{width}}" for cell in cells)

    text = table(
        line("Timestamp", names) + ruler,
        lambda row, t, *_: line(t, ["" if np.isnan(v) else f"{v:.2f}" for v in values[row]]),
    )
    log = read(tmp_path_factory.mktemp("fixed"), text)
    assert (log.names, len(log.values)) == (tuple(names), ROWS)
    np.testing.assert_array_equal(log.values, values)
