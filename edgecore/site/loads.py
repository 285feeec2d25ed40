"""How full each of a site's links is, from the seconds that its requests are seen to take."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import chain

from msgspec import Struct

from edgecore.common.durations import format_duration
from edgecore.links.events import Event, Loss, Reading
from edgecore.links.link import device_address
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
    """Give it every event. Timeouts count as busy time, but not in a round."""

    def __init__(self, site: SiteDescription, now: float = 0.0) -> None:
        self._seconds: dict[tuple[str, int | None], tuple[float, int]] = {}  # and how often seen
        self._busy: dict[str, tuple[float, float]] = {}  # by link: fading seconds, and as of when
        self.began = now
        self.follow(site)

    def follow(self, site: SiteDescription) -> None:
        self._site = site
        self._memory = max(_MEMORY, _MEMORY_SLOTS * site.gateway.slot_seconds)
        for name in ("_parts", "_guesses", "_links", "_quota_rounds", "_gaps", "_shares"):
            vars(self).pop(name, None)

    @cached_property
    def _parts(self) -> dict[str, list[Part]]:
        """By link. Not worked out sooner, since it loads the protocols' libraries."""
        found: dict[str, list[Part]] = {}
        for part in self._site.parts.values():
            if part.link and part.device.protocol:
                found.setdefault(part.link, []).append(part)
        return found

    @cached_property
    def _guesses(self) -> dict[str, float]:
        """The seconds of all of each device's requests."""
        found: dict[str, float] = defaultdict(float)
        for part in self._site.parts.values():
            found[part.device.name] += part.seconds
        return found

    @cached_property
    def _links(self) -> dict[str, str]:
        return {part.device.name: link for link, own in self._parts.items() for part in own}

    @cached_property
    def _quota_rounds(self) -> dict[str | None, float]:
        """The seconds in which each quota pays for one poll of all its devices."""
        found: dict[str | None, float] = defaultdict(float)
        limits = self._site.limits
        for part in chain(*self._parts.values()):
            if limit := limits.get(part.device.quota or ""):
                found[part.device.quota] += part.sends * limit.seconds / limit.requests
        return found

    @cached_property
    def _gaps(self) -> dict[str, list[float]]:
        """By link, the seconds from one poll of each part to the next, if each has its turn."""
        turns, gateway = 1.0, self._site.gateway  # of each device, in a slot
        if gateway.polls_per_slot != "auto":
            costs = sum(part.device.cost for own in self._parts.values() for part in own)
            turns = min(float(gateway.polls_per_slot) / (costs or 1.0), 1.0)
        usual, rounds = gateway.slot_seconds / turns, self._quota_rounds
        return {
            link: [max(usual, part.device.poll_gap, rounds[part.device.quota]) for part in parts]
            for link, parts in self._parts.items()
        }

    @cached_property
    def _shares(self) -> dict[str, float]:
        has_shares = self._site.schedules_requests
        return {
            link: min(part.device.link_share for part in parts) if has_shares else 1.0
            for link, parts in self._parts.items()
        }

    def note(self, event: Event, now: float = 0.0) -> None:
        if not (isinstance(event, (Reading, Loss)) and event.seconds):
            return
        if link := self._links.get(event.device):
            self._busy[link] = self._faded(link, now) + event.seconds, now
        if isinstance(event, Reading):
            key = event.device, event.request
            mean, count = self._seconds.get(key, (0.0, 0))
            count = min(count + 1, _TIMINGS)
            self._seconds[key] = mean + (event.seconds - mean) / count, count

    def loads(self, now: float | None = None) -> list[LinkLoad]:
        """The fullest first. `busy` is left out unless it is told the time."""
        site, found = self._site, []
        for link, parts in self._parts.items():
            # Under "auto" a link's requests are paid for as if they took turns.
            at_once = 1 if site.schedules_requests else _at_once(parts[0])
            measured = list(map(self._measured, parts))
            seconds = [(m or p.seconds) / at_once for m, p in zip(measured, parts, strict=True)]
            asked = sum(each / gap for each, gap in zip(seconds, self._gaps[link], strict=True))
            share = self._shares[link]
            found.append(
                LinkLoad(
                    name=link,
                    devices=len({part.device.name for part in parts}),
                    round_seconds=sum(seconds) / share,
                    is_measured=all(measured),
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
            # Only a serial line's guess rests on more than a rule of thumb.
            address = device_address(self._parts[load.name][0].device)
            is_known = load.is_measured or load.busy or getattr(address, "is_serial", False)
            if is_known and load.asked > _OVERFULL:
                yield (
                    f"polls_per_slot = {allowance:g} asks for {load.asked:.0%} of the time of "
                    f"{load.name}, where a round takes {round_text(load.round_seconds)}: "
                    f'set it to "auto", or to {float(allowance) / load.asked:.2g} at most'
                )

    def _measured(self, part: Part) -> float | None:
        """From its own time, or else from its share of a whole poll's, as `check` makes."""
        name = part.device.name
        if own := self._seconds.get((name, part.request)):
            return own[0]
        if whole := self._seconds.get((name, None)):
            return whole[0] * part.seconds / self._guesses[name]
        return None

    def _faded(self, link: str, now: float) -> float:
        seconds, as_of = self._busy.get(link, (0.0, now))
        return seconds * math.exp((as_of - now) / self._memory)

    def _busy_share(self, link: str, now: float) -> float:
        span = -self._memory * math.expm1((self.began - now) / self._memory)
        return self._faded(link, now) / span if span > 0 else 0.0


def round_text(seconds: float) -> str:
    return format_duration(float(f"{max(seconds, 1e-3):.2g}"))


def _at_once(part: Part) -> int:
    return protocols()[part.device.protocol or ""].load_link().at_once
