"""Sheets of raw values, and cells whose formula is an error."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

from support.logs import READINGS, VALUES, assert_clean, left_out, read

HEADER = ["time", "a", "b"]
CLEAN = [HEADER, *READINGS]
COUNTS = [HEADER, *((t, round(a * 700), round(b * 700)) for t, a, b in READINGS)]
WARMER = [HEADER, *((t, a + 5, b + 5) for t, a, b in READINGS)]


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    ("sheets", "raw"),
    [
        ({"Processed Data": CLEAN, "Raw Data": COUNTS}, "Raw Data"),
        ({"Raw Data": COUNTS, "Processed Data": CLEAN}, "Raw Data"),
        ({"One": CLEAN, "Two": COUNTS}, "Two"),
        (
            {
                "One": CLEAN,
                "Two": [HEADER, *((f"{r[0]:%d.%m.%Y %H:%M}", *r[1:]) for r in COUNTS[1:])],
            },
            "Two",
        ),
        ({"Config 1": CLEAN, "Raw Config 1": WARMER}, "Raw Config 1"),
        ({"Soil": CLEAN, "Raw": [["time", "x", "y", "z"], *((*r, 7) for r in COUNTS[1:])]}, "Raw"),
    ],
)
def test_a_sheet_of_raw_values_is_left_out_with_a_note(tmp_path, sheets, raw):
    log = read(tmp_path, workbook(sheets))
    assert_clean(log)
    assert f"sheet '{raw}': it seems to hold the raw values" in left_out(log)
    assert read(tmp_path, workbook(sheets), sheet=raw).values[0, 0] == sheets[raw][1][1]


@pytest.mark.parametrize("names", [("Hall", "Roof"), ("Treated water", "Raw water")])
def test_a_sheet_for_each_logger_is_still_read(tmp_path, names):
    assert len(read(tmp_path, workbook(dict(zip(names, (CLEAN, WARMER), strict=True)))).names) == 4


def test_sheets_that_follow_one_another_are_kept_at_any_level(tmp_path):
    log = read(tmp_path, workbook({"May": CLEAN[:31], "June": [HEADER, *COUNTS[31:]]}))
    assert np.isfinite(log.values).sum() == VALUES.size


def test_a_flag_keeps_both_sheets(tmp_path):
    assert len(read(tmp_path, workbook({"One": CLEAN, "Two": COUNTS}), files="separate").names) == 4


def test_raw_data_beside_a_summary_is_the_log(tmp_path):
    assert_clean(
        read(tmp_path, workbook({"Daily": [["day", "x", "y"], *READINGS[::24]], "Raw": CLEAN}))
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["<f>#N/A</f>", "<f>NA()</f>"], [np.nan, np.nan]),
        (["<f>=#DIV/0!</f>", "<f>IF(1,0,NA())</f>"], [np.nan, 0]),
        (['<f t="shared" ref="B3:C3" si="4">NA()</f>', '<f t="shared" si="4"/>'], [np.nan] * 2),
    ],
)
def test_an_error_with_a_stored_zero_is_no_reading(tmp_path, cells, expected):
    rows = [*CLEAN[:2], (READINGS[1][0], 1111, 2222), *CLEAN[3:]]
    edited = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook({"Data": rows}))) as source,
        zipfile.ZipFile(edited, "w") as book,
    ):
        for name in source.namelist():
            text = source.read(name).decode()
            for mark, formula in zip((1111, 2222), cells, strict=True):
                text = text.replace(f"<v>{mark}</v>", f"{formula}<v>0</v>")
            book.writestr(name, text)
    values = read(tmp_path, edited.getvalue()).values
    np.testing.assert_array_equal(values, [VALUES[0], expected, *VALUES[2:]])


def test_an_error_with_a_stored_zero_in_an_ods_sheet(tmp_path):
    cell = '<table:table-cell {} office:value-type="float" office:value="{}"/>'
    cells = [cell.format("", a) + cell.format("", b) for a, b in VALUES]
    cells[5] = cell.format('table:formula="of:=NA()"', 0) + cell.format("", 0)
    rows = "".join(f"<table:table-row>{row}</table:table-row>" for row in cells)
    with zipfile.ZipFile(data := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    np.testing.assert_array_equal(read(tmp_path, data.getvalue(), step=1).values[5], [np.nan, 0])
