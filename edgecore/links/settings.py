"""The keys and checks that every protocol's address has in common."""

import math
from functools import lru_cache
from typing import Annotated
from urllib.parse import SplitResult, urlsplit

from msgspec import Meta, Struct

from edgecore.common.durations import parse_duration
from edgecore.common.natures import Nature
from edgecore.errors import InputError

PROBE_ABOUT = "Tasmota: the Id of the 1-Wire probe. Left out: the first seen at `value`."


def about(description: str) -> Meta:
    return Meta(description=description)


# The keys that tell a new measurement from a repeat.
StampKey = Annotated[
    str | None, about("The path to a time or counter that changes with each measurement.")
]
CachedKey = Annotated[
    bool | None, about("The device repeats old values, so only a changed one is new.")
]
MeasuresEveryKey = Annotated[
    str | None, about("Within this time, an unchanged value is the same measurement.")
]


@lru_cache(256)  # a site's many sensors share a few
def split_url(
    url: str,
    schemes: tuple[str, ...],
    example: str,
    local: tuple[str, ...] = (),
    query: bool = False,
) -> SplitResult:
    """The parts of `url`. The schemes in `local` name a path on this machine, not a host."""
    if "@" in url.partition("?")[0]:
        # The url is left out of the message, which may end up in a log.
        raise InputError("`url` must hold no user or password: use `username` and `password_env`")
    try:
        parts = urlsplit(url)
        if parts.scheme in local:
            complete = bool(parts.path) and not parts.netloc
        else:
            complete = bool((parts.hostname or "").encode("idna")) and parts.port != 0
        if (
            parts.scheme in schemes
            and complete
            and (query or not parts.query)
            and url.isprintable()
        ):
            return parts
    except ValueError:
        pass
    raise InputError(f"`url` is {url.partition('?')[0]!r}: write it like {example}")


def check_wait(key: str, text: str | None) -> None:
    if text is not None and parse_duration(text) <= 0:
        raise InputError(f"`{key}` is {text!r}: it must be longer than zero")


class Address(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """How to reach one sensor: its device's keys, with its own laid over them."""

    scale: Annotated[float, about("The reading is the device's number × scale + offset.")] = 1.0
    offset: Annotated[float, about("Added after scaling.")] = 0.0
    timeout: Annotated[str | None, about("A poll is lost after this long.")] = None
    polls_per_day: Annotated[
        Annotated[float, Meta(ge=0.01)] | None, about("A budget: so many polls at most, evenly.")
    ] = None
    duty_cycle: Annotated[
        Annotated[float, Meta(ge=1e-6, le=1)] | None,
        about("A budget: the share of the time that its polls may be on the air."),
    ] = None
    airtime: Annotated[str | None, about("The time on the air of one poll and its reply.")] = None
    quota: Annotated[
        str | None, about("The table of [quotas] that its requests count against.")
    ] = None
    link_share: Annotated[
        Annotated[float, Meta(ge=1e-4, le=1)] | None,
        about('Under polls_per_slot = "auto": the most of its link\'s time that polls may take.'),
    ] = None

    def __post_init__(self) -> None:
        check_wait("timeout", self.timeout)
        check_wait("airtime", self.airtime)
        if (self.duty_cycle is None) != (self.airtime is None):
            raise InputError("`duty_cycle` and `airtime` go together: give both or neither")
        if not (math.isfinite(self.scale) and math.isfinite(self.offset) and self.scale):
            raise InputError("`scale` and `offset` must be finite, and `scale` must not be 0")

    @property
    def pollable(self) -> bool:
        """False if the address shows that the device only pushes."""
        return True

    @property
    def share(self) -> float:
        """The most of its link's time that polls may take."""
        return self.link_share or 1.0

    @property
    def implied_nature(self) -> Nature | None:
        """The nature of whatever is read from such an address, if that is plain."""
        return None

    def timeout_or(self, default: float) -> float:
        return default if self.timeout is None else parse_duration(self.timeout)

    def in_units(self, number: float) -> float | None:
        """The device's `number` as a reading, or None if that is not finite."""
        value = number * self.scale + self.offset
        return value if math.isfinite(value) else None

    @property
    def poll_gap(self) -> float:
        """The seconds from one poll to the next that its budget calls for; 0 if it has none."""
        by_day = 86_400 / (self.polls_per_day or math.inf)
        return max(by_day, parse_duration(self.airtime or "0s") / (self.duty_cycle or 1))


class WireAddress(Address, frozen=True, kw_only=True):
    """An address whose replies may come late, with nothing to tell them from the next poll's."""

    quiet_time: Annotated[
        str | None,
        about("Where replies carry no id: the rest after a timeout. Left out: as long."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_wait("quiet_time", self.quiet_time)

    def quiet_time_or(self, default: float) -> float:
        return default if self.quiet_time is None else parse_duration(self.quiet_time)
