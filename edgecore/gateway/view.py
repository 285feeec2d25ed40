"""What the outside sees of a running gateway: answers, status, and a report for each slot."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Literal, Protocol

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from edgecore.site.loads import LinkLoad

if TYPE_CHECKING:
    from edgecore.site import Site

Health = Literal["ok", "waiting", "stale", "rechecking", "dead"]
Numbers = float | list[float | None] | None  # None where it is unknown


class LiveAnswer(Struct, frozen=True, kw_only=True):
    """An answer from every reading that has arrived. For `state` the numbers are lists.

    A number is null while it is unknown, as a sum is until each of its sensors has been read.
    """

    client: str | None  # None for a one-off query
    query: str
    value: Numbers
    low: Numbers
    high: Numbers
    mse: Numbers
    slot: int
    time: float  # the slot's start, in Unix seconds
    stale: bool
    stale_sensors: list[str]  # the sensors behind this answer that have no recent reading
    left_out: list[str] = []  # sensors that nothing is known of, and that no poll will read
    suspects: list[str] = []  # the sensors behind this answer that seem to lie
    quantities: list[str] | None = None  # for state: the names that the lists follow
    likeliest: str | None = None  # for max and min
    likeliest_chance: float | None = None
    unit: str | None = None
    alert: bool | None = None  # for a client that has one; while stale, false is no all-clear
    period_start: float | None = None  # for increase: what the answer covers, in Unix seconds
    period_end: float | None = None


class LivePoint(Struct, frozen=True, gc=False):
    """One point, from every reading that has arrived. A number is null while it is unknown."""

    name: str
    value: float | None
    low: float | None
    high: float | None
    reading: float | None  # the last one that was believed
    read_at: float | None  # the start of its slot, in Unix seconds
    age: float | None  # seconds
    measured: bool  # it was read in this slot; otherwise `value` is an estimate
    unit: str | None
    nature: str | None  # as the site file or the unit gives it, or else as its readings show
    stale: bool


class PointLabel(Struct, frozen=True, gc=False):
    name: str
    unit: str | None
    nature: str | None  # as the site file or the unit gives it


class PointTable(Struct, frozen=True, kw_only=True):
    """Every point of one slot, by column, with NaN for what is unknown. It does not change."""

    labels: list[PointLabel]  # the same list until the site changes
    time: float  # the slot's start
    now: float
    value: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    reading: NDArray[np.float64]
    read_at: NDArray[np.float64]
    measured: NDArray[np.bool_]
    stale: NDArray[np.bool_]
    natures: Sequence[str | None]

    def points(self, first: int = 0, end: int | None = None) -> list[LivePoint]:
        part = slice(first, end)
        times = self.read_at[part].round(3), (self.now - self.read_at[part]).clip(0).round(3)
        columns = (self.value[part], self.low[part], self.high[part], self.reading[part], *times)
        numbers = ([x if math.isfinite(x) else None for x in each.tolist()] for each in columns)
        flags = self.measured[part].tolist(), self.stale[part].tolist()
        return [
            LivePoint(of.name, value, low, high, reading, at, age, read, of.unit, nature, stale)
            for of, nature, value, low, high, reading, at, age, read, stale in zip(
                self.labels[part], self.natures[part], *numbers, *flags, strict=True
            )
        ]


class Counts(Struct):
    """What became of one sensor's polls and messages since the start."""

    polls: int = 0
    readings: int = 0  # numbers taken in, polled or pushed
    lost: int = 0  # polls that brought no reading in time
    late: int = 0  # replies dropped because they came too late
    invalid: int = 0  # error values, and numbers that are not finite


class SensorStatus(Struct, frozen=True, kw_only=True):
    name: str
    health: Health
    push_only: bool
    estimate: float | None  # None if it is unknown, or the model has no quantity of this name
    low: float | None
    high: float | None
    last_value: float | None
    age: int | None  # slots since the last reading; None before the first
    loss: float  # the learned share of polls lost
    counts: Counts
    problem: str | None  # why the last poll failed, if it did
    link_down: bool = False
    device: str | None = None
    unit: str | None = None
    nature: str | None = None  # as the site file gives it


class Listing(Struct, frozen=True, kw_only=True):
    """Which sensors the page lists. With no `sort`, the troubled come first if not all fit."""

    find: str = ""  # a part of their names
    sort: Literal["", "name", "estimate", "age", "loss", "health"] = ""
    reverse: bool = False
    most: Annotated[int, Meta(ge=1, le=1000)] = 40


class ClientStatus(Struct, frozen=True, kw_only=True):
    name: str
    query: str  # without the timing
    declared: bool  # whether the site file gives a fixed period
    timing: str  # periodic, random, markov, unknown or quiet
    period: float | None  # slots
    queries: int


class SlotStatus(Struct, frozen=True, kw_only=True):
    """Times are seconds. The percentiles cover recent slots, the worst case all of them."""

    length: float
    budget: float
    run: int  # slots that ran
    missed: int  # slots that ended before the loop could start them
    overruns: int  # slots whose computing took longer than the budget
    step_downs: int
    effort: str  # full, fewer_samples or cheap_policy
    compute_median: float
    compute_p99: float
    compute_max: float
    jitter_median: float  # how long after its due time a slot started
    jitter_p99: float
    jitter_max: float


class SuspectStatus(Struct, frozen=True):
    sensor: str
    slot: int  # in which it was flagged
    kind: Literal["stuck", "drifting", "wild"]


class LearningSummary(Struct, frozen=True, kw_only=True):
    summary: str  # all of the following, in words
    readings: int
    known_sensors: int  # the others are answered from their last values
    learned_share: float  # of the answers, beside the site's own model
    fallback_share: float  # of the last values, beside both
    error_ratio: float  # its squared error on new readings, over that of the last values


class OutputStatus(Struct, frozen=True, kw_only=True):
    """The counts are of rows, since the start."""

    name: str
    problem: str | None  # why the store takes no rows, if it does not
    sent: int
    waiting: int  # in memory or on disk
    waiting_bytes: int  # on disk
    dropped: int  # for want of room while they waited
    rejected: int  # by the store, for good


class QuotaStatus(Struct, frozen=True):
    name: str
    requests: int
    per: float  # seconds
    spent: int  # in the last stretch of that length


class Status(Struct, frozen=True, kw_only=True):
    status: Literal["ok", "degraded"]  # degraded while there is a warning
    warnings: list[str]
    slot: int
    time: float
    uptime: float  # seconds
    policy: str  # the one in use
    cold: bool  # running without a fitted model
    started_from: str  # "prior", "snapshot" or "previous snapshot"
    surprise: float  # near 1 while the model fits
    refit_due: bool
    slots: SlotStatus
    sensors: list[SensorStatus]
    clients: list[ClientStatus]
    suspects: list[SuspectStatus] = []
    learning: LearningSummary | None = None
    sensor_health: dict[str, int] = {}  # how many sensors have each
    outputs: list[OutputStatus] = []  # which serving adds
    links: list[LinkLoad] = []  # the fullest first
    quotas: list[QuotaStatus] = []


class PollReport(Struct):
    sensor: str
    # A client's name, "max age", "within", "age cap", "recheck", "probe", "first reading" or the
    # policy's name
    reason: str
    value: float | None  # None if no reading came within the slot
    replied: bool = False  # without a value: it had nothing new, or its reply came after the slot


class PointReading(Struct, frozen=True, gc=False):
    name: str
    time: float  # the start of its slot, in Unix seconds
    value: float


class SlotReport(Struct, frozen=True, kw_only=True):
    """A slot that has just finished: its polls are answered, or its time is up."""

    slot: int
    time: float
    compute: float  # the seconds of the gateway's work in it, up to this report
    earlier_compute: float | None = None  # all those of the slot before, which are only now known
    polls: list[PollReport]
    due: list[str]  # clients whose declared period falls on this slot
    asked: list[str]  # clients that asked since the last report, and so of an earlier slot
    alerts: list[str] = []  # clients whose alert has turned, or gone stale or come back
    readings: list[PointReading] = []  # believed since the last report, polled or pushed


class GatewayView(Protocol):
    """Call these on the gateway's event loop. None of them blocks."""

    @property
    def site(self) -> "Site": ...

    @property
    def client_names(self) -> list[str]: ...

    def ask(self, client: str) -> LiveAnswer:
        """A client's answer, counted as its query. InputError for an unknown client."""

    def answer(self, client: str) -> LiveAnswer:
        """The same answer, not counted: for scheduled publishing and for the page."""

    def estimate(self, query: str) -> LiveAnswer:
        """A one-off query such as "max of north,south". InputError for bad text."""

    def points(self) -> PointTable:
        """Every enabled sensor, with the values and intervals that `each` gives."""

    def status(self, listing: Listing | None = None) -> Status:
        """With all its sensors, or only those of `listing`."""

    def listen(self, listener: Callable[[SlotReport], None]) -> Callable[[], None]:
        """Call `listener` after each finished slot, until the returned function is called."""

    def time_left(self) -> float:
        """Seconds until the next slot is due. Not above 0 while it waits to be opened."""

    def charge(self, seconds: float) -> None:
        """Count work that no client asked for, such as publishing, as the present slot's."""

    def truth(self, client: str) -> float | None:
        """The true answer in the last finished slot. Only a simulated site knows it."""

    @property
    def error_ratios(self) -> Sequence[float]:
        """The true error over round robin's, as the run goes on. Only a simulated site has any."""

    def warn(self, topic: str, message: str | None) -> None:
        """Show `message` in the health and log it once. None clears the topic's warning."""
