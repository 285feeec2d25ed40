"""Finds the names, the units and the first row of data among a table's first rows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import accumulate, chain, combinations, repeat, takewhile, zip_longest

from edgecore.errors import InputError
from edgecore.logs.encoding import REMARKS
from edgecore.logs.numbers import spelled
from edgecore.logs.preamble import CHANNEL, channels_in, is_section, is_setting
from edgecore.logs.stamps import looks_like_time
from edgecore.logs.table import Origin, Row, cell_text, tidy
from edgecore.logs.vocabulary import are_labels, as_unit, is_missing, names_time

_SHORTEST_RUN = 3  # fewer rows of values than this, above a header, are details of the export
_MOST_GROUP_ROWS = 4


class Content(Enum):
    EMPTY = auto()
    NUMBER = auto()
    TIME = auto()
    WORD = auto()


@lru_cache(maxsize=4096)
def content(cell: str) -> Content:
    if spelled(cell):
        return Content.NUMBER
    if is_missing(cell):
        return Content.EMPTY
    return Content.TIME if looks_like_time(cell) else Content.WORD


@dataclass(frozen=True)
class Header:
    names: Sequence[str]
    units: Sequence[str]
    line: int | None  # None if the names are made up
    data_line: int


def used_width(cells: Sequence[str]) -> int:
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def find_header(
    origin: Origin, sample: Sequence[Row], given: int | None, *, spaced: bool = False
) -> Header | None:
    """The header of the table that starts with `sample`, or None if no row holds values.

    If `spaced`, the rows were split at spaces, so any sentence looks like a row of names.
    """
    lines = [line for line, _ in sample]
    rows = [[cell_text(cell) for cell in cells] for _, cells in sample]
    if given and given not in lines:
        raise InputError(
            f"{origin.name}: --header-line {given} is empty or too far down: give the line of names"
        )
    top = lines.index(given) + 1 if given else 0
    first = _first_data_row(rows[top:])
    if first is None:
        return None
    first += top
    if given is None and first == 0 and _numbers_the_columns(rows):
        first = 1
    # The empty rows of an outage may be shorter than the others.
    body = [row for row in rows[first:] if Content.NUMBER in map(content, row)] or rows[first:]
    width = Counter(map(used_width, body)).most_common(1)[0][0]
    above = rows[:first]
    at = top - 1 if given else None if given == 0 else _best_header(above, body, width, spaced)
    if at is None:
        width = max(width, Counter(map(len, body)).most_common(1)[0][0])
        named = _from_channels(above, body, width, lines) if given is None else None
        return named or Header(column_names([""] * width), (), None, lines[first])
    names = _completed(rows[at], body[0], width)
    if len(names) < width:
        raise InputError(
            f"{origin.name}, {origin.row_word} {lines[first]}: rows have {width} cells, but the "
            f"header has {len(names)}: give --separator or --header-line (0 for none), "
            "or put numbers with a decimal comma in quotes"
        )
    below = rows[at + 1 : first]
    units = max(below, key=unit_count) if any(map(unit_count, below)) else []
    if are_labels([u.strip(" ()[]") for u in units[1:] if u.strip()]):
        units = []
    over = rows[max(at - _MOST_GROUP_ROWS, 0) : at][::-1]
    neighbours = [*over[:1], *below, *over[1:]]
    if spaced:  # a shorter row does not show which columns its words stand over
        neighbours = [row for row in neighbours if len(row) in (len(names), len(rows[at]))]
    if over and over[0] in neighbours and _is_upper_half(over[0], names):
        upper = chain(over[0], repeat(""))
        names = [f"{start} {rest}" for start, rest in zip(upper, names, strict=False)]
    names = _told_apart(names, neighbours)
    return Header(
        column_names(names), [tidy(u).strip("()[]") for u in units], lines[at], lines[first]
    )


def _from_channels(
    above: Sequence[Sequence[str]], body: Sequence[Sequence[str]], width: int, lines: Sequence[int]
) -> Header | None:
    """The names that the settings give, if they name one channel for each column of readings."""
    channels = channels_in(above)
    row = next((row for row in body if len(row) >= width), body[0])
    times = [""] * len(list(takewhile(lambda cell: content(cell) == Content.TIME, row)))
    spare = [""] * (width - len(times) - len(channels))
    if not channels or not times or not all(channel.name for channel in channels):
        return None
    if len(times) + len(channels) != max(map(used_width, body)):
        return None
    return Header(
        column_names([*times, *(channel.name for channel in channels), *spare]),
        [*times, *(channel.unit for channel in channels)],
        lines[channels[0].row],
        lines[len(above)],
    )


def column_names(cells: Sequence[str]) -> list[str]:
    """`cells` as distinct names."""
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        name = tidy(cell)
        if position == 1:
            name = name.lstrip("# ") or name
        name = name or f"column{position}"
        while name in names:
            name = f"{name} ({position})"
        names[name] = None
    return list(names)


def _first_data_row(rows: Sequence[Sequence[str]]) -> int | None:
    contents = [[content(cell) for cell in row] for row in rows]
    with_values = [row for row in contents if Content.NUMBER in row or Content.TIME in row]
    usual: dict[int, Content] = {}
    for index, cells in enumerate(zip_longest(*with_values[len(with_values) // 2 :])):
        counts = Counter(cell for cell in cells if cell not in (None, Content.EMPTY))
        if counts and (kind := counts.most_common(1)[0][0]) != Content.WORD:
            usual[index] = kind
    times = [index for index, kind in usual.items() if kind == Content.TIME]

    def is_data(row: Sequence[Content]) -> bool:
        if any(row[index] == Content.TIME for index in times if index < len(row)):
            return True
        kinds = [row[index] for index in usual if index < len(row)]
        return not times and Content.NUMBER in kinds and Content.WORD not in kinds

    data = [is_data(row) for row in contents]
    if not any(data):
        return None
    for index in (index for index, flag in enumerate(data) if flag):
        run = next((n for n, flag in enumerate(data[index:]) if not flag), len(data) - index)
        after = index + run
        if run >= _SHORTEST_RUN or not _header_follows(rows, contents, data, index, after):
            return index
    return data.index(True)


def _header_follows(
    rows: Sequence[Sequence[str]],
    contents: Sequence[Sequence[Content]],
    data: Sequence[bool],
    start: int,
    after: int,
) -> bool:
    """Whether a new row of names, and then data, come soon after the rows from `start`."""
    for index in range(after, min(after + 30, len(rows) - 1)):
        words = contents[index].count(Content.WORD)
        is_new = rows[index] not in rows[:start]
        if not data[index] and words > max(1, used_width(rows[-1]) / 2) and is_new:
            return Content.NUMBER not in contents[index] and any(data[index:])
    return False


def _numbers_the_columns(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is 0, 1, 2…, as a data frame with no names is saved."""
    cells = [cell.strip() for cell in rows[0] if cell.strip()]
    counts = any(cells == [str(n + base) for n in range(len(cells))] for base in (0, 1))
    fractions = any("." in cell for row in rows[1:] for cell in row)
    return len(cells) >= 3 and counts and fractions


def unit_count(row: Sequence[str]) -> int:
    return sum(bool(as_unit(cell)) or cell.strip().startswith(("(", "[")) for cell in row)


def _best_header(
    above: Sequence[Sequence[str]], body: Sequence[Sequence[str]], width: int, spaced: bool
) -> int | None:
    in_use = sum(any(map(str.strip, cells)) for cells in zip_longest(*body, fillvalue=""))
    widest = max(map(len, body))

    def score(index: int) -> tuple[float, int]:
        row = above[index]
        names = {cell.strip() for cell in row[:widest]} - {""}
        surplus = max(used_width(row) - widest, 0)
        has_time = any(names_time(name) and ":" not in name[:12] for name in names)
        values = sum(content(name) == Content.TIME for name in names)
        return len(names) - unit_count(row) / 2 - surplus / 2 - 2 * values + 1.5 * has_time, index

    def could_name(row: Sequence[str]) -> bool:
        filled = sum(bool(cell.strip()) for cell in row)
        return 2 * filled > min(in_use, width) or (filled > 0 and len(row) == width and not row[0])

    candidates = [
        index
        for index in _outside_the_settings(above, spaced)
        if could_name(above[index])
        and (not spaced or _fits_word_for_word(above[index], width, widest))
    ]
    return max(candidates, key=score, default=None)


def _starts_with_time(row: Sequence[str]) -> bool:
    # `Data` is a date in Italian, but above a table it is more often the start of a title.
    return any(names_time(cell) and cell.casefold() != "data" for cell in row[:2])


def _outside_the_settings(above: Sequence[Sequence[str]], spaced: bool) -> list[int]:
    """The positions of the rows below a logger's settings. A line or two may follow the names."""
    found: list[int] = []
    settings_below = 0
    for index, row in reversed(list(enumerate(above))):
        if is_section(row) or is_setting(row, spaced=spaced):
            is_remark = "".join(row).lstrip().startswith(REMARKS)
            # In delimited text, a row such as `Serial:,41,42` may describe the columns.
            settings_below += is_section(row) or (spaced and not is_remark)
        elif not settings_below or (settings_below <= 2 and _starts_with_time(row)):
            found.append(index)
    return found


def _fits_word_for_word(row: Sequence[str], width: int, widest: int) -> bool:
    """Whether a line has about one word for each column, which a title seldom has."""
    count = used_width(row) - (row[0] == "#")
    return count <= widest and (count >= width - 1 or _starts_with_time(row))


def _completed(names: Sequence[str], row: Sequence[str], width: int) -> list[str]:
    """`names` with a blank for a column that by custom has none."""
    names = list(names)
    if len(names) == width + 1 and names[0].strip() == "#" and len(row) == width:
        return names[1:]
    if len(names) == width - 1:
        times = [index for index, cell in enumerate(row) if content(cell) == Content.TIME]
        if len(times) == 2 and times[1] == times[0] + 1:
            names.insert(times[1], "")  # a space split the date from the time
        elif row[0].strip() == "1" or (times == [0] and not any(map(names_time, names))):
            names.insert(0, "")  # R writes no name above the row names
    return names


def _is_upper_half(row: Sequence[str], names: Sequence[str]) -> bool:
    """Whether `row` starts each name, as `Temp, Hi` does above `Out, Temp`.

    A row of groups shares no word with the names below it.
    """
    upper, lower = ([cell.strip() for cell in cells] for cells in (row, names))
    same = {cell for cell, name in zip(upper, lower, strict=False) if cell == name}
    shared = (set(upper) & set(lower)) - same
    return not upper[0] and any(content(cell) == Content.WORD for cell in shared)


def _own_or_left(left: str, cell: str) -> str:
    """A merged cell is saved as its text and then blanks."""
    return cell.strip() or left


def _told_apart(names: list[str], neighbours: Sequence[Sequence[str]]) -> list[str]:
    """`names`, with those that repeat joined to the group named in a row beside them."""
    repeats = {name for name, count in Counter(names).items() if count > 1 and name.strip()}
    if not repeats:
        return names
    # A port says where a probe is, which the probe's type in another row does not.
    by_worth = sorted(neighbours, key=lambda row: not any(map(CHANNEL.fullmatch, row)))
    rows = [list(accumulate([*row, *[""] * len(names)], _own_or_left)) for row in by_worth]
    pairs = (
        [f"{b}/{a}" for a, b in zip(*pair, strict=False)]
        for pair in combinations(rows[:_MOST_GROUP_ROWS], 2)
    )
    for groups in chain(rows, pairs):
        joined = [
            f"{group}/{name.strip()}" if name in repeats else name
            for group, name in zip(groups, names, strict=False)
        ]
        filled = [name for name in joined if name.strip()]
        if len(set(filled)) == len(filled):
            return joined
    return names
