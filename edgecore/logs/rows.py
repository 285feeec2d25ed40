"""The rows of a text file or a sheet to tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

from edgecore.logs.header import Content, Header, column_names, content, find_header, used_width
from edgecore.logs.notes import Notes, counted
from edgecore.logs.table import (
    Cell,
    Origin,
    Row,
    Table,
    TableParts,
    cell_text,
    check_limits,
    chunks,
    table_of,
    tidy,
)

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 8000
_FEWEST_SAMPLE_ROWS = 60
_MOST_SAMPLE_CELLS = 100_000


def tables_of(
    origin: Origin,
    rows: Iterable[Row],
    header_line: int | None,
    notes: Notes,
    separator: str | None = None,
    expected_rows: int = 0,
) -> list[Table]:
    """One table for each header among `rows`."""
    filled = (row for row in rows if any(cell != "" for cell in row[1]))
    sample = _sample(origin, filled, header_line)
    header = find_header(origin, sample, header_line, spaced=separator == " ")
    if header is None:
        return []
    if skipped := sum(line < header.data_line and line != header.line for line, _ in sample):
        what = f"{counted(skipped, origin.row_word)} at the top of {origin.name}"
        notes.leave_out(what, "titles, units or details, above the data")
    body: Iterable[Row] = (row for row in chain(sample, filled) if row[0] >= header.data_line)
    late_header = _LateHeader(header, next(cells for n, cells in sample if n == header.data_line))
    body = late_header.taken_from(body) if header.line is None and header_line is None else body
    blocks = _Blocks(header, separator)
    parts = TableParts(expected_rows)
    for names, block in groupby(blocks.fitted(body), key=lambda _: blocks.names):
        for chunk in chunks(block):
            parts.add(table_of(origin, names, chunk), names)
    if blocks.misfits:
        what = f"{counted(len(blocks.misfits), 'row')} of {origin.name}"
        first = f"{origin.row_word} {blocks.misfits[0]}"
        notes.leave_out(what, f"too many or too few cells, first at {first}", warn=True)
    tables = parts.tables()
    if late_header.header.line != header.line:
        header = late_header.header
        notes.understood.append(f"the names are below the data, in {origin.row_word} {header.line}")
        tables = [_renamed(table, header.names) for table in tables]
    return [_described(table, header, separator) for table in tables]


def _sample(origin: Origin, rows: Iterator[Row], header_line: int | None) -> list[Row]:
    sample: list[Row] = []
    cells, has_numbers = 0, False
    for line, row in rows:
        check_limits(origin.name, 1, len(row))
        sample.append((line, row))
        cells += len(row) if line > (header_line or 0) else 0
        enough = cells > _SAMPLE_CELLS or len(sample) > _SAMPLE_ROWS + (header_line or 0)
        # A log may start with an outage, whose rows do not show the table's shape.
        has_numbers = has_numbers or any(content(cell_text(c)) == Content.NUMBER for c in row)
        enough = enough and (has_numbers or cells > _MOST_SAMPLE_CELLS)
        if enough and len(sample) > _FEWEST_SAMPLE_ROWS:
            break
    return sample


def _described(table: Table, header: Header, separator: str | None) -> Table:
    units = dict(zip(header.names, header.units, strict=False))
    columns = [replace(column, unit=units.get(column.name) or None) for column in table.columns]
    return replace(table, columns=columns, has_header=header.line is not None, separator=separator)


def _renamed(table: Table, names: Sequence[str]) -> Table:
    pairs = zip(table.columns, names, strict=True)
    return replace(table, columns=[replace(column, name=name) for column, name in pairs])


class _LateHeader:
    """Finds the row of names that sorting or reversing a file has moved away from its top."""

    def __init__(self, header: Header, first_row: Sequence[Cell]) -> None:
        self.header = header
        kinds = [content(cell_text(cell)) for cell in first_row]
        self._valued = [n for n, kind in enumerate(kinds) if kind in (Content.NUMBER, Content.TIME)]

    def taken_from(self, rows: Iterable[Row]) -> Iterator[Row]:
        for line, cells in rows:
            if names := self._names(cells):
                self.header = replace(self.header, names=names, line=line)
            else:
                yield line, cells

    def _names(self, cells: Sequence[Cell]) -> list[str] | None:
        if not self._valued or len(cells) <= self._valued[-1]:
            return None
        if cell_text(cells[self._valued[0]])[:1].isdigit():  # spares nearly every row the rest
            return None
        texts = [cell_text(cell) for cell in cells]
        above_values = {texts[n] for n in self._valued}
        if len(above_values) < max(len(self._valued), 2) or len(texts) != len(self.header.names):
            return None
        kinds = [content(text) for text in above_values]
        is_header = 2 * kinds.count(Content.WORD) > len(kinds) and Content.TIME not in kinds
        return column_names(texts) if is_header and Content.NUMBER not in kinds else None


class _Blocks:
    """Fits rows to the header above them. Joined files and InfluxDB start new headers midway."""

    def __init__(self, header: Header, separator: str | None) -> None:
        self.names = tuple(header.names)
        self.misfits: list[int] = []
        # With spaces between cells, a short row does not show which cell is absent.
        self._pads = separator != " "
        named = (name for name in self.names if not name.startswith("column"))
        self._marker = next(named, None)

    def fitted(self, rows: Iterable[Row]) -> Iterator[Row]:
        held: Row | None = None  # a short row, which at the very end is one cut off in writing
        follows_full_row = False
        for line, cells in rows:
            if held:
                yield held
                held = None
            if self._marker in cells and self._starts_block(cells):
                continue
            spare = len(self.names) - len(cells)
            if spare == 0:
                yield line, cells
            elif _is_remark(cells):
                continue
            elif spare < 0 and not any(cell_text(cell).strip() for cell in cells[spare:]):
                yield line, cells[:spare]
            elif spare < 0 or not self._pads:
                self.misfits.append(line)
            elif follows_full_row:
                held = line, [*cells, *[""] * spare]
            else:
                yield line, [*cells, *[""] * spare]
            follows_full_row = spare == 0
        if held:
            self.misfits.append(held[0])

    def _starts_block(self, cells: Sequence[Cell]) -> bool:
        texts = [cell_text(cell) for cell in cells]
        names = tuple(column_names(texts))
        if names != self.names and {Content.NUMBER, Content.TIME} & set(map(content, texts)):
            return False
        if used_width(texts) > 1:
            self.names = names
        return True


def _is_remark(cells: Sequence[Cell]) -> bool:
    first = tidy(cell_text(cells[0]))
    return first.startswith(("#", "//", "```")) or (len(cells) == 1 and not first)
