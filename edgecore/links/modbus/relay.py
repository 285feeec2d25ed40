"""One request that the bus carries for someone who is not a link, such as a proxy."""

import asyncio
from collections.abc import Callable, Sequence

from edgecore.links.modbus.frames import Reply, Request
from edgecore.links.modbus.job import Job
from edgecore.links.modbus.settings import ModbusAddress

SERIAL_TIMEOUT, NETWORK_TIMEOUT = 1.0, 2.0  # seconds, where the address gives none


def default_timeout(address: ModbusAddress) -> float:
    return SERIAL_TIMEOUT if address.is_serial else NETWORK_TIMEOUT


class Relay(Job):
    """`on_end` is called once, before the bus sends anything else. A write is urgent, and is
    never repeated."""

    needs_own_reply = True

    def __init__(
        self,
        request: Request,
        address: ModbusAddress,
        on_end: Callable[["Relay"], None],
        *,
        may_repeat: bool = True,
    ) -> None:
        super().__init__(request.unit)
        self.request = request
        self.is_urgent = bool(request.data)
        self.may_repeat = may_repeat and not request.data
        self.request_gap = address.request_gap_seconds
        self.sent_at: float | None = None  # on the event loop's clock
        self.reply: Reply | None = None
        self.failure: str | None = None
        self._address, self._on_end = address, on_end

    def next_request(self, queue: Sequence[Job]) -> Request:
        self.sent_at = asyncio.get_running_loop().time()
        return self.request

    def waits(self, on_the_line: float) -> tuple[float, float]:
        timeout = self._address.timeout_or(default_timeout(self._address) + on_the_line)
        return timeout, self._address.quiet_time_or(timeout)

    def take(self, reply: Reply | None) -> bool:
        self.reply = reply
        return True

    def conclude(self, failure: str | None, unanswered: bool = False) -> None:
        self.failure = failure
        self._on_end(self)
