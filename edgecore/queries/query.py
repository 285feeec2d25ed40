"""What a client asks for, and its text: `max`, `count 5..10 of north, south*`, `quantile 0.9`."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from unicodedata import normalize

from edgecore.common import checks
from edgecore.common.units import conversion
from edgecore.errors import InputError, unknown_name
from edgecore.model import Model
from edgecore.queries.spelling import respelled
from edgecore.queries.timing import Span, clock_period, parse_timing
from edgecore.queries.units import answer_unit

KINDS = (
    *("state", "mean", "variance", "max", "min", "count", "median", "quantile", "sum", "chance"),
    *("each", "increase"),
)
CUSTOM = "custom"
_CHANCE_FORMS = (
    "a chance is 'chance max above X' or 'chance min below X', or that of the mean or the sum "
    "above or below X"
)

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER})?\s*\.\.(?!\.)\s*({_NUMBER})?", re.IGNORECASE)
_CHANCE = re.compile(rf"(max\s+above|min\s+below|(?:mean|sum)\s+(?:above|below))\s+({_NUMBER})")
_OF = re.compile(r"(?:^|\s)of(?:\s+|$)", re.IGNORECASE)
_PLAIN_NAME = re.compile(r'[^\s,"]+')
_KEYWORDS = ("of", "about", "every", "from")


@dataclass(frozen=True)
class Query:
    """A function of the quantities. Make one with `parse` or `custom`."""

    kind: str
    low: float = -math.inf
    high: float = math.inf
    level: float = 0.5
    over: tuple[str, ...] = ()
    """Names or glob patterns of the quantities that it covers. Empty means all."""
    function: object = field(default=None, hash=False)
    label: str = ""
    statistic: str = ""
    """For a chance: the max, min, mean or sum. The event is that it lies outside the range."""
    in_unit: str = ""
    """The unit that its members are converted to, and that its range is in. Empty means that of
    the first one named. It is not part of the text."""
    period: Span | None = None
    """For an increase: the length of its periods, which is its timing."""

    def __post_init__(self) -> None:
        if self.kind not in KINDS and self.function is None:
            raise unknown_name("query", self.kind, KINDS)
        if not self.low <= self.high:
            raise InputError(
                f"the range {self.low:g}..{self.high:g} is empty: put the low end first"
            )
        if self.low == math.inf or self.high == -math.inf:
            raise InputError("an end of the range is too large: leave it out, as in 'count 5..'")
        if self.kind == "chance" and not _CHANCE.fullmatch(self._event):
            raise InputError(_CHANCE_FORMS)
        checks.number("a quantile's level", self.level, 0, 1)

    @classmethod
    def parse(cls, text: str) -> "Query":
        """The query in `text`. Any timing at its end is ignored, except by an increase."""
        try:
            return cls._parse(text)
        except InputError as error:
            with suppress(InputError):
                nearest = cls._parse(respelled(split_timing(text)[0], KINDS))
                error.args = (f"{error}. The nearest query is {str(nearest)!r}",)
            raise

    @classmethod
    def _parse(cls, text: str) -> "Query":
        what, when = split_timing(text)
        if not what:
            raise InputError(f"{text!r} asks for nothing: start with one of {', '.join(KINDS)}")
        head, *subset = _OF.split(what, maxsplit=1)
        word, argument = [*head.split(maxsplit=1), "", ""][:2]
        kind = word.lower()
        over = _parse_names(text, subset[0]) if subset else ()
        argument = argument.strip().replace("−", "-")
        if kind == "count":
            if not (ends := _RANGE.fullmatch(argument)):
                raise InputError(
                    f"{text!r}: count needs a range, such as 'count 5..10', 'count 5..' or "
                    "'count ..10', with a point for decimals"
                )
            return cls(kind, float(ends[1] or "-inf"), float(ends[2] or "inf"), over=over)
        if kind == "quantile":
            if not re.fullmatch(_NUMBER, argument, re.IGNORECASE):
                raise InputError(f"{text!r}: quantile needs a level, such as 'quantile 0.9'")
            return cls(kind, level=float(argument), over=over)
        if kind == "chance":
            if not (event := _CHANCE.fullmatch(argument.lower())):
                raise InputError(f"{text!r}: {_CHANCE_FORMS}")
            (statistic, side), bar = event[1].split(), float(event[2])
            low, high = (-math.inf, bar) if side == "above" else (bar, math.inf)
            return cls(kind, low, high, over=over, statistic=statistic)
        query = cls(kind, over=over)
        if argument:
            raise InputError(
                f"{text!r}: unexpected {argument!r} after {kind}. It may be followed by "
                "'of NAMES', then by 'every 6', 'every 6 from 2' or 'about every 6'"
            )
        if kind == "increase" and when:
            return cls(kind, over=over, period=clock_period(parse_timing(when)))
        return query

    @classmethod
    def custom(cls, name: str, function: object, over: Sequence[str] = ()) -> "Query":
        """Any function of the quantities.

        `function` maps a samples × quantities array to one number per row, or it is a compiled
        function wrapped as edgecore/custom.pxd describes. The columns follow the order of `over`.
        """
        if not callable(function) and type(function).__name__ != "PyCapsule":
            raise InputError(f"query {name!r}: {function!r} is not a function")
        patterns = tuple(
            checks.text("a name in over", each) for each in checks.listed("over", over)
        )
        label = checks.text("a custom query's name", name)
        return cls(CUSTOM, over=patterns, function=function, label=label)

    @property
    def name(self) -> str:
        """The first word of its text."""
        return self.label or self.kind

    @property
    def is_of_every_point(self) -> bool:
        """Whether its answer is a list, with a value for each member."""
        return self.kind in ("state", "each", "increase")

    @property
    def _event(self) -> str:
        sides = {"above": _show(self.high), "below": _show(self.low)}
        return " ".join([self.statistic, *(f"{side} {bar}" for side, bar in sides.items() if bar)])

    def members(self, quantities: Sequence[str]) -> list[int]:
        """The indices of its quantities: ascending, or for a custom query in the order named."""
        named = self.named_members(quantities)
        return named if self.kind == CUSTOM else sorted(named)

    def named_members(self, quantities: Sequence[str]) -> list[int]:
        """The indices of its quantities, in the order named."""
        chosen = [] if self.over else list(range(len(quantities)))
        places = {name: place for place, name in enumerate(quantities)} if self.over else {}
        for pattern in self.over:
            if pattern in places:
                chosen.append(places[pattern])
            elif found := [i for i, name in enumerate(quantities) if _matches(name, pattern)]:
                chosen.extend(found)
            else:
                raise unknown_name("sensor", pattern, quantities)
        if self.kind == "variance" and len(set(chosen)) < 2:
            raise InputError(f"{str(self)!r}: a variance needs at least two sensors")
        return list(dict.fromkeys(chosen))

    def unit(self, model: Model) -> str | None:
        """That of its answer, if its quantities can be brought into one."""
        return answer_unit(self, model)

    def mixed_units(self, model: Model) -> str | None:
        """A warning, if it compares or adds up quantities that cannot be brought into one unit."""
        if self.is_of_every_point or self.kind == CUSTOM:
            return None
        members = (model.quantities[member] for member in self.members(model.quantities))
        kinds = sorted({model.kind_names[name] for name in members if name in model.kind_names})
        units = [model.kinds[kind].unit for kind in kinds]
        if len(kinds) < 2 or all(unit and conversion(unit, units[0] or unit) for unit in units):
            return None
        mixed = [
            f"{k} in {u}" if u and u not in k else k for k, u in zip(kinds, units, strict=True)
        ]
        example = f"{self.name} of *.{kinds[0]}" if "(" not in kinds[0] else f"{self.name} of a, b"
        return f"its query mixes {' and '.join(mixed)}: name one kind, as in '{example}'"

    def __str__(self) -> str:
        text = self.name
        if self.kind == "count":
            text += f" {_show(self.low)}..{_show(self.high)}"
        elif self.kind == "quantile":
            text += f" {_show(self.level)}"
        elif self.kind == "chance":
            text += f" {self._event}"
        return f"{text} of {', '.join(map(_quote, self.over))}" if self.over else text


def split_timing(text: str) -> tuple[str, str]:
    """`text` as what is asked and when. A keyword inside a quoted name is part of the name."""
    if not isinstance(text, str):
        raise InputError(f"a query is a text such as 'max every 6', not {text!r}")
    for found in re.finditer(r'"[^"]*"|(?<!\S)(?:about|every)(?!\S)', text, re.IGNORECASE):
        if not found[0].startswith('"'):
            return text[: found.start()].strip(), text[found.start() :].strip()
    return text.strip(), ""


def _matches(name: str, pattern: str) -> bool:
    """macOS spells ü as two characters, where most systems use one."""
    return fnmatchcase(normalize("NFC", name), normalize("NFC", pattern))


def _parse_names(text: str, listed: str) -> tuple[str, ...]:
    try:
        names = next(csv.reader([listed], skipinitialspace=True, strict=True), [])
    except csv.Error:
        names = []
    if not names or not all(names):
        raise InputError(
            f"{text!r}: 'of' needs sensor names between commas, such as 'of north, south*'. "
            "Put a name in double quotes if it holds a comma, and double any quote inside it"
        )
    return tuple(name if _quote(name) in listed else name.strip() for name in names)


def _quote(name: str) -> str:
    if _PLAIN_NAME.fullmatch(name) and name.lower() not in _KEYWORDS:
        return name
    return '"' + name.replace('"', '""') + '"'


def _show(number: float) -> str:
    return "" if math.isinf(number) else repr(float(number)).removesuffix(".0")
