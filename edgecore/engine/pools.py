"""A site's links and quotas: the limits that take the place of one allowance, or come beside it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgecore.common import checks
from edgecore.errors import InputError

SAVED_SHARE = 0.1  # of a quota, that can be saved for a busy spell; the rest comes evenly


@dataclass(frozen=True)
class Quota:
    """No more than `requests` in any stretch of so many `slots`."""

    requests: int
    slots: float
    draws: Mapping[str, int] = field(hash=False)
    """For each of its devices, the requests that a poll takes."""

    def __post_init__(self) -> None:
        checks.whole("a quota's requests", self.requests, 1, 2**53)
        checks.number("a quota's slots", self.slots, strict=True)
        for device, draw in self.draws.items():
            checks.whole(f"the requests of a poll of {device!r}", draw, 1, self.requests)

    @property
    def rate_and_most(self) -> tuple[float, float]:
        """Of its pool, which gives out less than its most, its rate for each slot and one poll."""
        room = self.requests - max(self.draws.values(), default=1) + 1
        # A request may go out late in its slot, so a stretch can hold those of one more.
        slots = math.ceil(self.slots) + 1 if self.slots > 0.5 else 1
        most = math.floor(SAVED_SHARE * room) * (slots > 1)
        return (room - most) / slots, most


@dataclass(frozen=True, kw_only=True)
class Pools:
    """With `links`, an engine's devices are requests, and their costs are guesses in seconds.
    Its `polls_per_slot` is then the seconds in a slot."""

    links: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For each device that is polled, the link whose time it takes."""
    shares: Mapping[str, float] = field(default_factory=dict, hash=False)
    """For a link, the most of its time that may be taken."""
    owners: Mapping[str, str] = field(default_factory=dict, hash=False)
    """For a request that reads a part of a real device, that device."""
    quotas: Mapping[str, Quota] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for link, share in self.shares.items():
            if not 0 < share <= 1:
                raise InputError(f"the share of {link!r} is {share!r}; expected above 0, up to 1")

    @property
    def link_shares(self) -> dict[str, float]:
        """Of every link, in the order in which the engine numbers them."""
        return {link: self.shares.get(link, 1.0) for link in self.links.values()}

    def link_numbers(self, devices: Iterable[str]) -> NDArray[np.intp]:
        """0 for a device that has no link."""
        numbers = {link: number for number, link in enumerate(self.link_shares)}
        return np.array([numbers.get(self.links.get(each, ""), 0) for each in devices], np.intp)

    def rates(self, polls_per_slot: float) -> list[float]:
        """What each link may spend in a slot, or else the one allowance."""
        return [share * polls_per_slot for share in self.link_shares.values() or [1.0]]

    def owner(self, device: str) -> str:
        return self.owners.get(device, device)


class PoolLoad(NamedTuple):
    """Of a link, a quota, or a site's one allowance, whose name is empty."""

    name: str
    is_quota: bool
    rate: float
    """What it gives out in a slot: seconds, requests or units of cost."""
    round_slots: float
    """That it takes to poll each of its living devices once."""
    needed: float
    """The rate that its devices' `max_age` asks for."""
    stretch: float
