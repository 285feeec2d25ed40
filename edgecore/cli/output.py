"""Tables and JSON on standard output, progress on standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

from cyclopts import Parameter
from rich.console import Console
from rich.progress import Progress
from rich.table import Column, Table

JsonFlag = Annotated[bool, Parameter(name="--json", help="Print one JSON object, not a table.")]

_UNBOUNDED_WIDTH = 10_000


def _plain(value: Any) -> Any:
    """`value` in JSON's own types. JSON has no NaN or infinity, so those become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(report: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(report), indent=2))


def printable(text: str) -> str:
    """`text` with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "-"
    return "-" if value is None else printable(str(value))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    columns = [
        Column(printable(heading), justify="right" if index else "left", overflow="fold")
        for index, heading in enumerate(headings)
    ]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(_cell, row))
    if title:
        print(printable(title))
    width = None if sys.stdout.isatty() else _UNBOUNDED_WIDTH
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done, from 0 to 1.

    A terminal gets a bar. A pipe or a log file gets a line for each quarter.
    """
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(printable(label).replace("[", r"\["), total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    quarters_shown = 0

    def report(share: float) -> None:
        nonlocal quarters_shown
        if int(share * 4) > quarters_shown:
            quarters_shown = int(share * 4)
            print(f"{printable(label)}: {share:.0%}", file=sys.stderr, flush=True)

    yield report
