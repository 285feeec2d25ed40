"""How full each of a site's links is, from the seconds that its requests are seen to take."""

import math
from collections.abc import Iterator

from msgspec import Struct

from edgecore.common.durations import format_duration
from edgecore.links.events import Event, Loss, Reading
from edgecore.links.protocols import protocols
from edgecore.site.description import SiteDescription
from edgecore.site.requests import Part

_TIMINGS = 8  # that a request's seconds follow
_MEMORY = 60.0  # seconds that a load follows, or else as many slots as the next says
_MEMORY_SLOTS = 20
_OVERFULL = 1.1  # leaves room for the error in the seconds


class LinkLoad(Struct, frozen=True, kw_only=True):
    """A bus, a host or a radio, whose time its devices share."""

    name: str
    devices: int
    round_seconds: float  # to read every sensor on it once, within its share
    is_measured: bool  # if not, some of those seconds are still guesses
    share: float  # the most of its time that polls may take
    asked: float  # the share of its time that the site's polls would take, if each had its turn
    busy: float | None = None  # the share that they have taken of late


class LinkLoads:
    """Give it every event. A device that is lost counts with its timeouts."""

    def __init__(self, site: SiteDescription, now: float = 0.0) -> None:
        self._seconds: dict[tuple[str, int | None], tuple[float, int]] = {}  # and how often seen
        self._busy: dict[str, tuple[float, float]] = {}  # by link: fading seconds, and as of when
        self._began = now
        self.follow(site)

    def follow(self, site: SiteDescription) -> None:
        self._site = site
        self._memory = max(_MEMORY, _MEMORY_SLOTS * site.gateway.slot_seconds)
        self._parts: dict[str, list[Part]] = {}
        for part in site.parts.values():
            if part.link and part.device.protocol:
                self._parts.setdefault(part.link, []).append(part)
        self._links = {p.device.name: link for link, own in self._parts.items() for p in own}

    def note(self, event: Event, now: float = 0.0) -> None:
        link = self._links.get(event.device)
        if not (link and isinstance(event, Reading | Loss) and event.seconds):
            return
        key = event.device, event.request
        mean, count = self._seconds.get(key, (0.0, 0))
        count = min(count + 1, _TIMINGS)
        self._seconds[key] = mean + (event.seconds - mean) / count, count
        self._busy[link] = self._faded(link, now) + event.seconds, now

    def loads(self, now: float | None = None) -> list[LinkLoad]:
        """The fullest first. `busy` is left out unless it is told the time."""
        site, slot = self._site, self._site.gateway.slot_seconds
        turns = 1.0  # of each device, in a slot
        if (allowance := site.gateway.polls_per_slot) != "auto":
            costs = sum(part.device.cost for own in self._parts.values() for part in own)
            turns = min(float(allowance) / (costs or 1.0), 1.0)
        found = []
        for link, parts in self._parts.items():
            # Under "auto" a link's requests are paid for as if they took turns.
            at_once = 1 if site.schedules_requests else _at_once(parts[0])
            seconds = [self._seconds_of(part) / at_once for part in parts]
            gaps = (max(slot / turns, part.device.poll_gap) for part in parts)
            asked = sum(each / gap for each, gap in zip(seconds, gaps, strict=True))
            share = min(p.device.link_share for p in parts) if site.schedules_requests else 1.0
            found.append(
                LinkLoad(
                    name=link,
                    devices=len({part.device.name for part in parts}),
                    round_seconds=sum(seconds) / share,
                    is_measured=all((p.device.name, p.request) in self._seconds for p in parts),
                    share=share,
                    asked=min(asked, share) if site.schedules_requests else asked,
                    busy=None if now is None else min(self._busy_share(link, now) / at_once, 1.0),
                )
            )
        return sorted(found, key=lambda load: -load.asked)

    def warnings(self, loads: list[LinkLoad]) -> Iterator[str]:
        """For each of `loads` that cannot carry the site's number of polls."""
        if (allowance := self._site.gateway.polls_per_slot) == "auto":
            return
        for load in loads:
            if load.asked > _OVERFULL:
                yield (
                    f"polls_per_slot = {allowance:g} asks for {load.asked:.0%} of the time of "
                    f"{load.name}, where a round takes {round_text(load.round_seconds)}: "
                    f'set it to "auto", or to {float(allowance) / load.asked:.2g} at most'
                )

    def _seconds_of(self, part: Part) -> float:
        return self._seconds.get((part.device.name, part.request), (part.seconds,))[0]

    def _faded(self, link: str, now: float) -> float:
        seconds, as_of = self._busy.get(link, (0.0, now))
        return seconds * math.exp((as_of - now) / self._memory)

    def _busy_share(self, link: str, now: float) -> float:
        span = -self._memory * math.expm1((self._began - now) / self._memory)
        return self._faded(link, now) / span if span > 0 else 0.0


def round_text(seconds: float) -> str:
    return format_duration(float(f"{max(seconds, 1e-3):.2g}"))


def _at_once(part: Part) -> int:
    return protocols()[part.device.protocol or ""].load_link().at_once
