"""Text in columns of fixed width, where names may hold spaces and take several rows."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from edgecore.logs.header import Content, content, unit_count
from edgecore.logs.table import Row

_WORD = re.compile(r"\S+")
_RULER = re.compile(r"[-=_+ ]*")
_MOST_HEADER_ROWS = 4
_WIDEST = 4000  # characters
_FARTHEST_NAME = 3  # characters from its values
_VALUES = (Content.NUMBER, Content.TIME)

_Span = tuple[int, int]


@dataclass(frozen=True)
class FixedWidth:
    """Where each column lies in a line, and the lines that stand above the columns."""

    spans: Sequence[_Span]
    headings: Sequence[str]
    names_line: int  # from 1
    header: Sequence[Sequence[str]]  # the names, and then any units

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        yield from enumerate(self.header, self.names_line)
        for number, line in enumerate(map(_plain, lines), 1):
            if number < self.names_line or line in self.headings or _RULER.fullmatch(line):
                continue
            cells = line.split()
            if len(cells) == len(self.spans) and not self._has_spaces_in_cells(line):
                yield number, cells  # whole, even if a wide number has pushed the others along
            elif not line.lstrip().startswith("#"):
                yield number, _cells(line, self.spans)

    def _has_spaces_in_cells(self, line: str) -> bool:
        return any(" " in line[start:end].strip() for start, end in self.spans) and all(
            line[start - 1 : start] in " " for start, _ in self.spans
        )


def find_fixed_width(sample: Sequence[str], header_line: int | None) -> FixedWidth | None:
    """The columns of the text that starts with `sample`, if values line up under their names."""
    lines = list(map(_plain, sample))
    if any(len(line) > _WIDEST for line in lines):
        return None
    data = [n for n, line in enumerate(lines) if n >= (header_line or 0) and _is_data(line)]
    first = next((n for n, after in pairwise(data) if after - n < 3), None)
    if first is None or header_line == 0:
        return None
    body = [lines[n] for n in data if n >= first]
    if any("\t" in line or '"' in line for line in body):
        return None
    spans = _filled_spans(body)
    samples = [[line[start:end].split() for line in body[:20]] for start, end in spans]
    numeric = [span for span, cells in zip(spans, samples, strict=True) if _are_numbers(cells)]
    if not numeric or any(sum(map(_is_number, c)) > 1 for cells in samples for c in cells):
        return None
    above = _heading_lines(lines[:first], numeric, header_line)
    headings = [lines[n] for n in above]
    words = [word.span() for line in headings for word in _WORD.finditer(line)]
    widened = dict(zip(spans, _reaching_their_names(spans, words), strict=True))
    spans, numeric = list(widened.values()), [widened[span] for span in numeric]
    headed = {span for span in spans if any(_overlap(span, word) > 0 for word in words)}
    # The first column may be a row number, which by custom has no name.
    if not headed or not headed >= set(numeric) - {spans[0]}:
        return None
    spans = _with_empty_columns(_without_splits(spans, headed), headings)
    rows = [_heading_cells(line, spans) for line in headings]
    units = [row for row in rows[1:] if 3 * unit_count(row) >= sum(map(bool, row))]
    parts = zip(*(row for row in rows if row not in units), strict=True)
    names = [" ".join(filter(None, cells)) for cells in parts]
    return FixedWidth(spans, headings, above[0] + 1, [names, *units])


def _plain(line: str) -> str:
    return line.rstrip().replace("\N{NO-BREAK SPACE}", " ")


def _is_number(word: str) -> bool:
    return content(word) == Content.NUMBER


def _are_numbers(cells: Sequence[Sequence[str]]) -> bool:
    return any(len(words) == 1 and _is_number(words[0]) for words in cells)


def _is_data(line: str) -> bool:
    kinds = [content(word) for word in line.split()[:40]]
    starts_with_time = Content.TIME in kinds[:2] and ": " not in line
    return starts_with_time or sum(kind in _VALUES for kind in kinds) > kinds.count(Content.WORD)


def _filled_spans(lines: Sequence[str]) -> list[_Span]:
    filled = "".join(max(characters) for characters in zip_longest(*lines, fillvalue=" "))
    return [word.span() for word in _WORD.finditer(filled)]


def _overlap(first: _Span, second: _Span) -> int:
    """The characters that two spans share, or less than none by the distance between them."""
    return min(first[1], second[1]) - max(first[0], second[0])


def _heading_lines(lines: Sequence[str], numeric: Sequence[_Span], given: int | None) -> list[int]:
    """The positions of the last few lines, as far up as they keep to the columns."""
    found: list[int] = []
    for position in reversed(range((given or 1) - 1, len(lines))):
        line = lines[position]
        if _RULER.fullmatch(line):
            if found and not given:
                break
            continue
        words = [word.span() for word in _WORD.finditer(line)]
        straddles = any(sum(_overlap(w, span) > 0 for span in numeric) > 1 for w in words)
        is_prose = ": " in line or " =" in line or (len(words) > 1 and "  " not in line)
        over_numbers = any(_overlap(word, span) > 0 for word in words for span in numeric)
        is_title = bool(found) and not over_numbers and not given
        if straddles or is_prose or is_title or len(found) == _MOST_HEADER_ROWS:
            break
        found.insert(0, position)
    return found


def _reaching_their_names(spans: Sequence[_Span], words: Sequence[_Span]) -> list[_Span]:
    """Short values may stand just beside their name, with no character below it."""
    widened = list(spans)
    headed = {_nearest(w, spans) for w in words if _overlap(w, spans[_nearest(w, spans)]) > 0}
    for word in words:
        column = _nearest(word, spans)
        if column not in headed and _overlap(word, spans[column]) >= -_FARTHEST_NAME:
            widened[column] = min(word[0], widened[column][0]), max(word[1], widened[column][1])
    return widened


def _without_splits(spans: Sequence[_Span], headed: set[_Span]) -> list[_Span]:
    """A column with no name is the rest of the one before it, as in `4:30 PM`."""
    joined = [spans[0]]
    for span in spans[1:]:
        if span in headed:
            joined.append(span)
        else:
            joined[-1] = joined[-1][0], span[1]
    return joined


def _with_empty_columns(spans: Sequence[_Span], headings: Sequence[str]) -> list[_Span]:
    """A name with nothing below it so far still has its column."""
    phrases = _filled_spans([re.sub(r"(?<=\S) (?=\S)", "_", line) for line in headings])
    return sorted([*spans, *(p for p in phrases if all(_overlap(p, s) <= 0 for s in spans))])


def _nearest(word: _Span, spans: Sequence[_Span]) -> int:
    after = bisect_right(spans, word)
    beside = range(max(after - 1, 0), min(after + 1, len(spans)))
    return max(beside, key=lambda column: _overlap(word, spans[column]))


def _cells(line: str, spans: Sequence[_Span]) -> list[str]:
    cells: list[list[str]] = [[] for _ in spans]
    for word in _WORD.finditer(line):
        cells[_nearest(word.span(), spans)].append(word[0])
    return [" ".join(words) for words in cells]


def _heading_cells(line: str, spans: Sequence[_Span]) -> list[str]:
    """A word that stands over no column belongs with the word one space away, as in `Soil 1`."""
    cells = [""] * len(spans)
    for phrase in re.finditer(r"\S+(?: \S+)*", line):
        words = list(_WORD.finditer(line, *phrase.span()))
        columns = [_nearest(word.span(), spans) for word in words]
        over = [n for n, w in enumerate(words) if _overlap(w.span(), spans[columns[n]]) > 0]
        flush_left = bool(over) and phrase.start() == spans[columns[over[0]]][0]
        for n, word in enumerate(words):
            before, after = [k for k in over if k <= n][-1:], [k for k in over if k >= n][:1]
            column = columns[[*(before + after if flush_left else after + before), n][0]]
            cells[column] = f"{cells[column]} {word[0]}".strip()
    return cells
