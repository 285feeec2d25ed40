"""The running account of a read: what was understood, left out and doubted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from edgecore.errors import first_few
from edgecore.logs.log import LeftOut


@dataclass
class Notes:
    understood: list[str] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, what: str, reason: str, *, warn: bool = False) -> None:
        self.left_out.append(LeftOut(what, reason))
        if warn:
            self.warnings.append(f"left out {what}: {reason}")

    def leave_out_lines(self, source: str, lines: Sequence[int], reason: str) -> None:
        if lines:
            what = f"{counted(len(lines), 'line')} of {source}"
            self.leave_out(what, f"{reason}, first at line {lines[0]}", warn=True)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:59] + "…")


def listed(names: Iterable[str], most: int = 4) -> str:
    return first_few(map(quoted, names), most)
