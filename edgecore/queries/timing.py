"""When a client asks: `every 6`, `every 30s from 10s`, `about every 6`, a chain, or unknown."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from edgecore.common import checks
from edgecore.common.durations import format_duration, parse_duration
from edgecore.errors import InputError

_TIMING = re.compile(r"(about )?every (.+?)(?: from (.+))?", re.IGNORECASE)
_SUBSET = re.compile(r"\sof\s", re.IGNORECASE)
_MOST_SLOTS = 1e12
_DOUBLINGS = 26  # a chain is followed for 2^26 slots
_NEVER = 1e-9
_DAY = 86_400


@dataclass(frozen=True)
class Seconds:
    """A span of time. A bare number stands for slots."""

    seconds: float


Span = float | Seconds


@dataclass(frozen=True)
class Every:
    """A declared period. Its phase follows the client's queries, unless `first` is given."""

    period: Span
    first: Span | None = None

    def slots(self, step: float | None) -> tuple[int, int]:
        """The period and the first slot, where a slot lasts `step` seconds."""
        period = _in_slots(self, self.period, step, 1)
        first = _in_slots(self, self.first or 0, step, 0)
        for count in (period, first):
            if not math.isclose(count, round(count), abs_tol=1e-6, rel_tol=0):
                slot = f" of {format_duration(step)}" if step else ""
                raise InputError(
                    f"'{self}': {count:.6g} is not a whole number of slots{slot}. "
                    "Round it, or leave the timing out to have it learned"
                )
        return round(period), round(first)

    def __str__(self) -> str:
        start = "" if self.first is None else f" from {_show(self.first)}"
        return f"every {_show(self.period)}{start}"


@dataclass(frozen=True)
class AboutEvery:
    """Memoryless: each slot has the same chance of a query."""

    period: Span

    def slots(self, step: float | None) -> float:
        return max(_in_slots(self, self.period, step, 1), 1)

    def __str__(self) -> str:
        return f"about every {_show(self.period)}"


@dataclass(frozen=True)
class Learned:
    """The period and phase, or the rate, are learned from the arrivals."""

    def __str__(self) -> str:
        return ""


class MarkovTiming:
    """A chain that the gateway cannot see. The client asks whenever it is in a querying state.

    `transition[i][j]` is the chance of going from state i to state j in one slot. `start` is the
    distribution in slot 0; left out, it is the chain's stationary one.
    """

    def __init__(
        self, transition: ArrayLike, querying: Iterable[int], start: ArrayLike | None = None
    ) -> None:
        chances = checks.array("the chain's transition", transition)
        states = len(np.atleast_1d(chances)) or None
        self.transition = checks.shaped(
            "the chain's transition", chances, (states, states), "a square matrix"
        )
        for index, row in enumerate(chances):
            _check_distribution(f"the chain's transition[{index}]", row)
        last = len(chances) - 1
        given = checks.listed("querying", querying)
        self.querying = tuple(sorted({checks.whole("a querying state", s, 0, last) for s in given}))
        if not self.querying:
            raise InputError("the chain has no querying state, so the client would never ask")
        self.start = checks.each(
            "the chain's start", _stationary(chances) if start is None else start, last + 1, "state"
        )
        _check_distribution("the chain's start", self.start)

    def forecast(self, belief: ArrayLike) -> tuple[float, float]:
        """The long-run gap between queries, and the expected wait, from a belief over the states.

        Either is infinite where the client may never ask again.
        """
        asking = np.isin(np.arange(len(self.start)), self.querying)
        silent = self.transition * ~asking[:, None]
        lazy = (self.transition + np.eye(len(asking))) / 2  # it settles even if the chain cycles
        waits = 1.0 * ~asking
        for _ in range(_DOUBLINGS):
            waits, silent = waits + silent @ waits, silent @ silent
            lazy = lazy @ lazy
            lazy /= lazy.sum(axis=1, keepdims=True)
        rate, never = (np.dot(belief, each) for each in (lazy @ asking, silent.sum(axis=1)))
        return (
            1 / float(rate) if rate > _NEVER else math.inf,
            float(np.dot(belief, waits)) if never < _NEVER else math.inf,
        )

    def __str__(self) -> str:
        return f"by a chain of {len(self.start)} states"


Timing = Every | AboutEvery | Learned | MarkovTiming


def parse_timing(text: str) -> Timing:
    if not text:
        return Learned()
    found = _TIMING.fullmatch(" ".join(text.split()))
    if _SUBSET.search(text):
        raise InputError(f"{text!r}: the names come before the timing, as in 'max of a, b every 6'")
    if not found or (found[1] and found[3]):
        raise InputError(
            f"{text!r} is not a timing: write 'every 6', 'every 6 from 2' or 'about every 6'"
        )
    period = _parse_span(found[2])
    first = _parse_span(found[3]) if found[3] else None
    timing = AboutEvery(period) if found[1] else Every(period, first)
    if period == Seconds(0):
        raise InputError(f"{text!r}: the period must be longer than zero")
    if not isinstance(period, Seconds) and not isinstance(first, Seconds):
        timing.slots(None)
    return timing


def clock_period(timing: Timing) -> Span:
    """The period of an `increase` with this timing."""
    if not isinstance(timing, Every) or timing.first is not None:
        raise InputError(
            "an increase is over a period of the clock, counted from midnight: end it with just "
            "that, as in 'every 15min' or 'every 1d'"
        )
    return timing.period


def period_seconds(period: Span, step: float | None) -> int:
    """The length of a period of the clock, where a slot lasts `step` seconds."""
    if step is None:
        raise InputError("an increase needs the length of a slot: give the model a step")
    seconds = period.seconds if isinstance(period, Seconds) else period * step
    whole, text = round(min(seconds, 2 * _DAY)), f"an increase every {format_duration(seconds)}"
    if not whole or not math.isclose(seconds, whole) or _DAY % whole:
        raise InputError(
            f"{text} does not fit the clock: give whole seconds that divide a day, such as 15min, "
            "1h or 1d"
        )
    if whole < step * (1 - 1e-9):
        raise InputError(f"{text} is shorter than a slot of {format_duration(step)}")
    return whole


def _parse_span(text: str) -> Span:
    if text.lower() in ("slot", "second", "minute", "hour", "day"):
        text = f"1 {text}"
    if count := re.fullmatch(r"([+-]?\d+(?:\.\d+)?)(?: slots?)?", text, re.IGNORECASE):
        return float(count[1])
    return Seconds(parse_duration(text))


def _in_slots(timing: Timing, span: Span, step: float | None, least: int) -> float:
    if isinstance(span, Seconds):
        if step is None:
            raise InputError(
                f"'{timing}' needs the length of a slot: give the model a step, or count in slots"
            )
        span = span.seconds / step
    if not least - 1e-9 <= span <= _MOST_SLOTS:
        raise InputError(
            f"'{timing}' comes to {span:.6g} slots; expected {least} to {_MOST_SLOTS:g}"
        )
    return span


def _show(span: Span) -> str:
    if isinstance(span, Seconds):
        return format_duration(span.seconds)
    return np.format_float_positional(float(span), trim="-")


def _check_distribution(name: str, chances: checks.Floats) -> None:
    if chances.min() < 0 or not math.isclose(chances.sum(), 1, abs_tol=1e-6):
        raise InputError(
            f"{name} sums to {chances.sum():g} and goes down to {chances.min():g}; "
            "expected chances that sum to 1"
        )


def _stationary(transition: checks.Floats) -> checks.Floats:
    size = len(transition)
    equations = np.vstack([transition.T - np.eye(size), np.ones(size)])
    solution = np.linalg.lstsq(equations, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
    return np.asarray(solution / solution.sum())
