"""The demo's live answers: redrawn in place on a terminal, and a line now and then in a pipe."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from edgecore.gateway.view import LiveAnswer

SECONDS_BETWEEN_LINES = 2.0
HEADING = f"{'slot':>7}  {'query':<14} {'answer':>9} {'truth':>9}   90% interval"


class Display:
    def __init__(self, stream: TextIO, live: Live | None) -> None:
        self._stream = stream
        self._live = live
        self._lines: dict[str, str] = {}
        self._printed_at: dict[str, float] = {}

    def announce(self, text: str) -> None:
        if self._live:
            self._live.console.print(Text(text))
        else:
            print(text, HEADING, sep="\n", file=self._stream, flush=True)

    def show(self, answer: LiveAnswer, truth: float) -> None:
        self._lines[answer.query] = line = (
            f"{answer.slot:7}  {answer.query:<14} {answer.value:9.2f} {truth:9.2f}"
            f"   {answer.low:.2f} to {answer.high:.2f}"
        )
        now = time.monotonic()
        if self._live:
            self._live.update(Text("\n".join([HEADING, *self._lines.values()])))
        elif now - self._printed_at.get(answer.query, -math.inf) >= SECONDS_BETWEEN_LINES:
            self._printed_at[answer.query] = now
            print(line, file=self._stream, flush=True)


@contextmanager
def live_answers(stream: TextIO) -> Iterator[Display]:
    if not stream.isatty():
        yield Display(stream, None)
        return
    with Live(console=Console(file=stream), redirect_stdout=False) as live:
        yield Display(stream, live)
