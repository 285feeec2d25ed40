"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse, islice

from edgecore.errors import InputError
from edgecore.logs import limits
from edgecore.logs.encoding import Text
from edgecore.logs.fixed_width import find_fixed_width
from edgecore.logs.header import Content, content
from edgecore.logs.notes import Notes
from edgecore.logs.options import ReadOptions
from edgecore.logs.rows import tables_of
from edgecore.logs.stamps import looks_like_time
from edgecore.logs.table import Origin, Row, Table

_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_MARKS = re.compile(r"[\t;|,]")
_FIRST_TO_LAST_WORD = re.compile(r"\w(?:.*\w)?")
_SAMPLE_LINES = 400
_JUDGED_LINES = 20


def read_delimited(text: Text, options: ReadOptions, notes: Notes) -> list[Table]:
    origin = Origin(text.file.name, text.file.stem)
    sample = list(islice(_bounded(text), _SAMPLE_LINES))
    header_line: int | None
    if options.separator is None:
        telling = filterfalse(_is_bare_time, _bounded(text))
        separator = _find_separator(list(islice(telling, _SAMPLE_LINES)))
    else:
        separator = _SEPARATORS.get(options.separator.replace("\\t", "tab"), options.separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(f"--separator takes one character, or {', '.join(_SEPARATORS)}")
    if separator == " " and (columns := find_fixed_width(sample, options.header_line)):
        notes.understood.append(f"{text.encoding} text, in columns of fixed width")
        rows, header_line = columns.rows(_bounded(text)), columns.names_line
    else:
        word = next((w for w, char in _SEPARATORS.items() if char == separator), repr(separator))
        notes.understood.append(f"{text.encoding} text, {word}-separated")
        rows, header_line = split_rows(origin.name, _bounded(text), separator), options.header_line
    return tables_of(origin, rows, header_line, notes, separator, text.lines_to_come)


def _bounded(text: Text) -> Iterator[str]:
    for number, line in enumerate(text.lines(), 1):
        if len(line) > limits.MAX_LINE:
            raise InputError(
                f"{text.file.name}, line {number}: over the limit of {limits.MAX_LINE:,} "
                "characters in a line: export a table with one row for each time"
            )
        yield line


def split_rows(
    source: str, lines: Iterable[str], separator: str, *, exact: bool = False
) -> Iterator[Row]:
    """The rows in `lines`. If `exact`, cells are taken exactly as they are written."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=not exact)
    line = 1
    try:
        for cells in reader:
            breaks = reader.line_num - line
            # A cell may hold a line break, but not whole rows.
            if not exact and breaks > 1 and max(cell.count(separator) for cell in cells) >= breaks:
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quote is not closed, or a cell is very long: "
            "mend or remove that line"
        ) from None


def _find_separator(lines: Sequence[str]) -> str:
    """The separator that leaves the most text in cells that are numbers or times."""
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
        return hint[1]
    judged = [line[:2000] for line in lines if any(map(str.isdigit, line))][-_JUDGED_LINES:]
    scores = {separator: _score(judged, separator) for separator in _SEPARATORS.values()}
    # Spaces also split dates from times and words from words, so they must win clearly.
    for separator in "\t;|":
        if scores[separator] and sum(separator in line for line in judged) > 0.8 * len(judged):
            scores[separator] *= 3
    if scores[","] and all("," in line for line in judged):
        scores[","] *= 1.5
    best = max(scores, key=scores.__getitem__)
    if best == "," and not any("," in line for line in lines if content(line) != Content.NUMBER):
        has_title = any(content(line) == Content.WORD for line in lines)
        return ";" if has_title else best  # one named column, with a decimal comma
    return best if scores[best] else ","


def _is_bare_time(line: str) -> bool:
    """In an outage a logger may write the time alone, which only a space would split."""
    return ":" in line and not _MARKS.search(line) and looks_like_time(line.strip())


def _score(lines: Sequence[str], separator: str) -> float:
    rows = (cells for line in lines for _, cells in split_rows("", [line], separator))
    return sum(_value_length(str(cell)) for cells in rows if len(cells) > 1 for cell in cells)


def _value_length(cell: str) -> int:
    kind = content(cell)
    if kind == Content.TIME:
        # `12:00,,,` passes for a time, but its tail is another separator's empty cells.
        return len(core[0]) if (core := _FIRST_TO_LAST_WORD.search(cell)) else 0
    return len(cell) if kind == Content.NUMBER else 0
