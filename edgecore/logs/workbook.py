"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from edgecore.errors import InputError, unknown_name
from edgecore.logs.error_cells import is_xlsx_sheet, without_error_results
from edgecore.logs.files import DAMAGE, File
from edgecore.logs.notes import Notes, listed, quoted
from edgecore.logs.options import ReadOptions
from edgecore.logs.raw_sheets import raw_sheets
from edgecore.logs.rows import tables_of
from edgecore.logs.table import Cell, Origin, Row, Table, check_size

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,18})"[^<>/]*>')
_ODS_ELEMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)")
_ODS_REPEATS = re.compile(rb"-repeated=.(\d{1,18})")


def read_workbook(file: File, options: ReadOptions, notes: Notes) -> list[Table]:
    """The sheet with the most numbers, and the sheets that have the same columns."""
    try:
        _check_extent(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(without_error_results(file.data)))
        sheets = {
            name: _read_sheet(file, book, name, options)
            for name in _chosen(file, book.sheet_names, options.sheet)
        }
    except InputError:
        raise
    except (CalamineError, *DAMAGE) as error:
        raise InputError(
            f"{file.name}: the workbook does not open ({error}): save it again with no password"
        ) from error
    if options.files != "separate":
        largest = {name: max(tables, key=len) for name, (tables, _) in sheets.items() if tables}
        for raw, other in raw_sheets(largest).items():
            del sheets[raw]
            reason = (
                f"it seems to hold the raw values of sheet {quoted(other)}; --sheet reads it, "
                "and --files separate takes it for another logger's"
            )
            notes.leave_out(f"sheet {quoted(raw)}", reason, warn=True)
    found = [table for tables, _ in sheets.values() for table in tables]
    if not found:
        return []
    wanted = _names(max(found, key=_number_count))
    kept = {}
    for name, (tables, sheet_notes) in sheets.items():
        if any(_names(table) == wanted for table in tables):
            kept[name] = tables
            notes.left_out += sheet_notes.left_out
            notes.warnings += sheet_notes.warnings
        else:
            reason = "other columns than the sheet with the most numbers; --sheet reads it"
            notes.leave_out(f"sheet {quoted(name)}", reason)
    notes.understood.append(f"a workbook, sheet {listed(kept)}")
    return [table for tables in kept.values() for table in tables]


def _chosen(file: File, names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    if matches := [name for name in names if name.casefold() == wanted.casefold()]:
        return matches
    raise InputError(f"{file.name}: --sheet: {unknown_name('sheet', wanted, names)}")


def _check_extent(file: File) -> None:
    """A sheet is loaded as one dense block, so a single far cell could exhaust the memory."""
    if not zipfile.is_zipfile(io.BytesIO(file.data)):
        return
    with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        for name in archive.namelist():
            if is_xlsx_sheet(name):
                rows, columns = _xlsx_extent(archive.read(name))
            elif name == "content.xml":
                rows, columns = _ods_extent(archive.read(name))
            else:
                continue
            # Each cell is a Python object first, at about half the cost of a text.
            check_size(file.name, rows, columns, rows * columns // 2)


def _xlsx_extent(sheet: bytes) -> tuple[int, int]:
    letters, rows = set(), 0
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    return rows, max(map(_column_number, letters), default=0)


def _ods_extent(content: bytes) -> tuple[int, int]:
    """The filled rows of all sheets, and the widest. One element may stand for many."""
    above = row = column = rows = columns = 0
    for kind, attributes in (element.groups() for element in _ODS_ELEMENT.finditer(content)):
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(attributes)) else 1
        if kind == b"table":
            above, row = rows, 0
        elif kind == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                rows, columns = above + row, max(columns, column)
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _read_sheet(
    file: File, book: CalamineWorkbook, name: str, options: ReadOptions
) -> tuple[list[Table], Notes]:
    label = file.stem if len(book.sheet_names) == 1 else f"{file.stem}/{name}"
    origin = Origin(f"{file.name}, sheet {quoted(name)}", label, "row")
    notes = Notes()
    try:
        return tables_of(origin, _rows(book, name), options.header_line, notes), notes
    except InputError:
        if options.sheet or len(book.sheet_names) == 1:
            raise
        return [], notes  # a sheet of notes need not be a table


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for line, row in enumerate(rows, 1):
        yield line, [_cell(value) for value in row]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)


def _names(table: Table) -> set[str]:
    return {column.name.casefold() for column in table.columns}


def _number_count(table: Table) -> int:
    """Cells that are numbers, or texts that start as numbers do."""
    return sum(
        int(np.sum(~np.isnan(column.numbers)))
        + int(column.spread([text.lstrip(" -")[:1].isdigit() for text in column.texts], 0).sum())
        for column in table.columns
    )
