"""The recent slots, as the page draws them."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.view import Listing, LiveAnswer, Numbers, PollReport, SlotReport, Status
from edgecore.site import Site
from edgecore.site.serving import ClientServing

SLOTS_KEPT = 72
MOST_DEVICES = 60  # in the timeline; of a larger site it shows those of the listed sensors
_FAST_SLOT = 5.0  # seconds; with shorter slots, answers are kept only while someone watches
_WATCHED_FOR = 10.0  # seconds after the page's last request


class ChartPoint(Struct, frozen=True):
    """One answer in one slot. A list of every point has no numbers here."""

    value: float | None
    low: float | None
    high: float | None
    truth: float | None


class ChartPoll(Struct, frozen=True):
    device: str
    reason: str
    answered: bool  # though perhaps with nothing new, or after its slot


class ChartFrame(Struct):
    """One slot."""

    slot: int
    time: float
    compute: float
    polls: list[ChartPoll]
    queries: list[str]  # the clients that were due or that asked
    points: list[ChartPoint | None]  # in the order of `status.clients`


class Live(Struct, frozen=True):
    """All that the page shows. It changes with the page, so do not build on it."""

    status: Status
    answers: list[LiveAnswer]
    units: list[str]
    devices: list[str]  # the rows of the timeline
    frames: list[ChartFrame]
    error_ratios: list[float]


@dataclass
class _Slot:
    frame: ChartFrame  # whose polls are filled in only for a watcher
    reports: list[PollReport]  # that are not in the frame yet
    unanswered: dict[int, list[PollReport]] = field(default_factory=dict)  # by place in its polls


class PageHistory:
    def __init__(self, dispatcher: QueryDispatcher, clients: Mapping[str, ClientServing]) -> None:
        self._dispatcher = dispatcher
        self._clients = clients
        self._slots: deque[_Slot] = deque(maxlen=SLOTS_KEPT)
        self._site: Site | None = None
        self._device_of: dict[str, str] = {}
        self._fresh = asyncio.Event()
        self._watched_until = (
            math.inf if dispatcher.gateway.status(Listing()).slots.length >= _FAST_SLOT else 0.0
        )

    def slot_finished(self, report: SlotReport) -> None:
        if self._slots:
            earlier = self._slots[-1].frame
            earlier.compute = report.earlier_compute or earlier.compute
            if report.asked:
                earlier.queries[:] = dict.fromkeys([*earlier.queries, *report.asked])
        points: list[ChartPoint | None] = [None] * len(self._dispatcher.gateway.client_names)
        frame = ChartFrame(report.slot, report.time, report.compute, [], [*report.due], points)
        self._slots.append(_Slot(frame, report.polls))
        if time.monotonic() < self._watched_until:
            self._fresh.set()

    async def record_answers(self) -> None:
        """Adds the answers to each new frame as time allows, until cancelled."""
        while True:
            await self._fresh.wait()
            self._fresh.clear()
            for index, client in enumerate(self._dispatcher.gateway.client_names):
                await self._dispatcher.turns.take("answer", partial(self._record, index, client))

    async def live(self, listing: Listing) -> Live:
        self._watched_until = max(self._watched_until, time.monotonic() + _WATCHED_FOR)
        answers = await self._dispatcher.peek_all()
        units = [
            self._clients.get(name, ClientServing()).unit or each.unit or ""
            for name, each in answers.items()
        ]
        status, ratios = (
            await self._dispatcher.status(listing),
            [*self._dispatcher.gateway.error_ratios],
        )
        frames = await self._dispatcher.turns.take("frames", self._frames)
        devices = list(dict.fromkeys(self._device_of.values()))
        if listing.find or not 0 < len(devices) <= MOST_DEVICES:
            devices = list(dict.fromkeys(each.device or each.name for each in status.sensors))
        return Live(status, [*answers.values()], units, devices[:MOST_DEVICES], frames, ratios)

    def _frames(self) -> list[ChartFrame]:
        """With one poll for each device, though each of its sensors has a report."""
        if (site := self._dispatcher.gateway.site) is not self._site:
            enabled = (device for device in site.devices if device.enabled)
            self._device_of = {s.name: device.name for device in enabled for s in device.sensors}
            self._site = site
        for slot in self._slots:
            polls, by_device = slot.frame.polls, dict[str, list[PollReport]]()
            for report in slot.reports:
                device = self._device_of.get(report.sensor, report.sensor)
                by_device.setdefault(device, []).append(report)
            slot.reports = []
            for device, own in by_device.items():
                slot.unanswered[len(polls)] = own
                polls.append(ChartPoll(device, own[0].reason, False))
            for place, own in list(slot.unanswered.items()):
                if any(each.value is not None or each.replied for each in own):
                    polls[place] = replace(polls[place], answered=True)
                    del slot.unanswered[place]
        return [slot.frame for slot in self._slots]

    def _record(self, index: int, client: str) -> None:
        gateway = self._dispatcher.gateway
        answer = gateway.answer(client)
        self._slots[-1].frame.points[index] = ChartPoint(
            _single(answer.value),
            _single(answer.low),
            _single(answer.high),
            gateway.truth(client),
        )


def _single(numbers: Numbers) -> float | None:
    """Even points in one unit may be unlike, as the mains and a battery are."""
    return None if isinstance(numbers, list) else numbers
