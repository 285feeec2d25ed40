"""How long a request takes on a slow way to Modbus units."""

import math
from dataclasses import dataclass
from typing import Any

from edgecore.common.durations import format_duration
from edgecore.errors import InputError

_CHARACTER_BITS = 10  # a start bit, eight data bits and a stop bit
_REQUEST_BYTES, _REPLY_FRAME_BYTES = 8, 5


def _check_seconds(name: str, seconds: float) -> None:
    if not 0 <= seconds < math.inf:
        raise InputError(f"{name} is {seconds}: give seconds from 0 up")


@dataclass(frozen=True)
class SerialLine:
    """Modbus RTU on a pseudo-terminal, with no parity and one stop bit.

    `turnaround` is the seconds from the end of a request to the start of its reply.
    """

    baud: int = 9600
    turnaround: float = 0.025
    most_registers: int = 125

    def __post_init__(self) -> None:
        _check_seconds("turnaround", self.turnaround)
        if not 50 <= self.baud <= 4_000_000:
            raise InputError(f"baud is {self.baud}: choose from 50 to 4000000")

    @property
    def keys(self) -> dict[str, Any]:
        """Those that a site file needs for it."""
        timeout = (
            {"timeout": format_duration(2 * self.turnaround)} if self.turnaround > 0.05 else {}
        )
        return {"baud": self.baud, **timeout}

    @property
    def silence(self) -> float:
        """The seconds that must follow a frame."""
        return max(3.5 * self._character, 0.00175)

    def until_measured(self, *, is_answered: bool) -> float:
        return _REQUEST_BYTES * self._character + self.turnaround * is_answered

    def until_replied(self, payload_bytes: int) -> float:
        return (_REPLY_FRAME_BYTES + payload_bytes) * self._character

    @property
    def _character(self) -> float:
        return _CHARACTER_BITS / self.baud


@dataclass(frozen=True)
class Dongle:
    """Modbus TCP on loopback, for one client. It hangs up on a second one at once.

    Each request takes `request_time` seconds, and is measured half-way through.
    """

    request_time: float = 1.0
    most_registers: int = 10
    port: int = 0  # 0 takes a free one

    silence = 0.0

    def __post_init__(self) -> None:
        _check_seconds("request_time", self.request_time)
        if not 0 <= self.port <= 65_535:
            raise InputError(f"port is {self.port}: choose from 0 to 65535")

    @property
    def keys(self) -> dict[str, Any]:
        """Those that a site file needs for it."""
        return {"timeout": format_duration(max(3 * self.request_time, 1.0))}

    def until_measured(self, *, is_answered: bool) -> float:
        return self.request_time / 2 if is_answered else self.request_time

    def until_replied(self, payload_bytes: int) -> float:
        return self.request_time / 2
