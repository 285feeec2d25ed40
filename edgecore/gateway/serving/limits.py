"""What keeps clients from crowding out the slots: refusals, rates, and turns for slow work."""

import asyncio
from collections.abc import Callable
from contextvars import ContextVar
from time import monotonic, thread_time
from typing import Literal, TypeVar

from msgspec import Struct

from edgecore.gateway.view import GatewayView

Result = TypeVar("Result")
Code = Literal[
    "bad_request",
    "unauthorized",
    "forbidden",
    "not_found",
    "method_not_allowed",
    "too_large",
    "too_fast",
    "busy",
]

PASSES_FOR_A_SLOT = 4  # of the event loop, from a slot's due time until the main loop has opened it
_LONGEST_MESSAGE = 500  # characters; a message may quote what the client sent
_REST_PER_WORK = 3  # so that slow work takes at most a quarter of the event loop
_SAFETY_FACTOR = 2

# Set in a task that no client has asked for, such as publishing. Its turns are the slots' work.
IS_OWN_WORK = ContextVar("is_own_work", default=False)


class RefusalBody(Struct, frozen=True):
    """Why a request was refused, and the cure."""

    error: Code
    message: str


class RefusedError(Exception):
    """A request that is not served."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.problem = RefusalBody(code, message[:_LONGEST_MESSAGE])


class Rate:
    """A token bucket that holds one second's worth."""

    def __init__(self, per_second: float, clock: Callable[[], float] = monotonic) -> None:
        self._per_second = per_second
        self._capacity = self._tokens = max(per_second, 1.0)
        self._clock = clock
        self._filled_at = clock()

    def allows(self) -> bool:
        now = self._clock()
        earned = (now - self._filled_at) * self._per_second
        self._tokens, self._filled_at = min(self._tokens + earned, self._capacity), now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True

    def spend(self, setting: str) -> None:
        """Takes a token, or refuses in the name of the limit `setting`."""
        if not self.allows():
            raise RefusedError(
                "too_fast",
                f"over the limit of {self._per_second:g} a second: "
                f"slow down, or raise serving.limits.{setting}",
            )


class Turns:
    """Runs slow work one piece at a time, in the gaps between the starts of slots."""

    def __init__(self, gateway: GatewayView, clock: Callable[[], float] = thread_time) -> None:
        self._gateway = gateway
        self._clock = clock
        self._queue = asyncio.Lock()
        self._costs: dict[str, float] = {}  # seconds: a fading peak for each kind of work
        self._rested_at = 0.0

    @property
    def slot_is_due(self) -> bool:
        return self._gateway.time_left() <= 0

    async def let_slot_open(self) -> None:
        """Steps aside while a slot is due, but not for long: a late gateway must still answer."""
        for _ in range(PASSES_FOR_A_SLOT):
            if not self.slot_is_due:
                return
            await asyncio.sleep(0)

    async def take(self, kind: str, work: Callable[[], Result]) -> Result:
        async with self._queue:
            await asyncio.sleep(self._rested_at - monotonic())
            expected = self._costs.get(kind, 0.0)
            if (left := self._gateway.time_left()) < _SAFETY_FACTOR * expected:
                await asyncio.sleep(left)
            await self.let_slot_open()
            started = self._clock()
            try:
                return work()
            finally:
                cost = self._clock() - started
                if IS_OWN_WORK.get():
                    self._gateway.charge(cost)
                self._costs[kind] = max(cost, expected / 2)
                self._rested_at = monotonic() + _REST_PER_WORK * cost
