"""Takes clients' questions to the gateway, whichever protocol brought them."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property, partial
from time import monotonic

import msgspec
from msgspec.structs import replace

from edgecore import Query
from edgecore.errors import InputError
from edgecore.gateway.serving.limits import Rate, RefusedError, Turns
from edgecore.gateway.view import (
    GatewayView,
    Listing,
    LiveAnswer,
    LivePoint,
    OutputStatus,
    PointTable,
    SlotReport,
    Status,
)
from edgecore.outputs.delivery import Delivery
from edgecore.site.serving import Limits

MAX_WAITING = 64  # one-off queries
MAX_PATTERNS = 8  # in one query; compiling 4 kB of them can take seconds
MAX_PATTERN_CHARACTERS = 100
POINTS_AT_A_TIME = 500
REMEMBER_SECONDS = 0.25  # short, since a pushed reading changes answers within a long slot


class QueryDispatcher:
    def __init__(
        self, gateway: GatewayView, limits: Limits, outputs: Sequence[Delivery] = ()
    ) -> None:
        self._outputs = outputs
        self.gateway = gateway
        self.limits = limits
        self.turns = Turns(gateway)
        self.requests: Counter[tuple[str, str]] = Counter()  # by protocol and outcome
        self._one_off_rate = Rate(limits.one_offs_per_second)
        self._one_offs: dict[str, LiveAnswer] = {}  # recent ones, of the last finished slot
        self._forget_at = 0.0
        self._waiting = 0

    def slot_finished(self, _: SlotReport) -> None:
        self._one_offs.clear()

    def check_size(self, what: str, size: int) -> None:
        if size > self.limits.message_bytes:
            raise RefusedError(
                "too_large",
                f"the {what} is over {self.limits.message_bytes} bytes: "
                "shorten it, or raise serving.limits.message_bytes",
            )

    def ask(self, client: str) -> LiveAnswer:
        """A client's answer, counted as its query."""
        try:
            return self.gateway.ask(client)
        except InputError as error:
            raise RefusedError("not_found", str(error)) from None

    async def peek(self, client: str) -> LiveAnswer:
        """A client's answer for an onlooker, from whom no timing is learned."""
        return await self.turns.take("answer", partial(self.gateway.answer, client))

    async def peek_all(self) -> dict[str, LiveAnswer]:
        return {name: await self.peek(name) for name in self.gateway.client_names}

    async def status(self, listing: Listing | None = None) -> Status:
        work = "status" if listing is None else "a page of status"
        status = await self.turns.take(work, partial(self.gateway.status, listing))
        outputs = [OutputStatus(name=each.name, **each.state._asdict()) for each in self._outputs]
        return replace(status, outputs=outputs)

    async def point_table(self) -> PointTable:
        return await self.turns.take("point table", self.gateway.points)

    async def points(self) -> list[LivePoint]:
        """All of one slot, but listed a piece at a time, since a large site's outlast a slot."""
        table, points = await self.point_table(), []
        for first in range(0, len(table.labels), POINTS_AT_A_TIME):
            piece = partial(table.points, first, first + POINTS_AT_A_TIME)
            points += await self.turns.take("points", piece)
        return points

    async def points_as_json(self) -> bytes:
        points = await self.points()
        return await self.turns.take("JSON", partial(msgspec.json.encode, points))

    async def one_off(self, query: str) -> LiveAnswer:
        if not query.strip():
            raise RefusedError(
                "bad_request", "no query given: send one, such as 'max of north,south'"
            )
        if (now := monotonic()) >= self._forget_at:
            self._one_offs.clear()
            self._forget_at = now + REMEMBER_SECONDS
        if answer := self._one_offs.get(query):
            return answer
        if self._waiting >= MAX_WAITING:
            raise RefusedError(
                "busy", f"{MAX_WAITING} one-off queries are waiting: try again shortly"
            )
        self._one_off_rate.spend("one_offs_per_second")
        self._waiting += 1
        try:
            return await self.turns.take("one-off", partial(self._estimate, query))
        finally:
            self._waiting -= 1

    def _estimate(self, query: str) -> LiveAnswer:
        try:
            self._check_patterns(Query.parse(query))
            answer = self.gateway.estimate(query)
        except InputError as error:
            raise RefusedError("bad_request", str(error)) from None
        self._one_offs[query] = answer
        return answer

    def _check_patterns(self, query: Query) -> None:
        patterns = [name for name in query.over if name not in self._sensor_names]
        wildcards = [name for name in patterns if set(name) & set("*?[")]
        if (
            len(wildcards) > MAX_PATTERNS
            or sum(map(len, wildcards)) > MAX_PATTERN_CHARACTERS
            or any(len(name) > MAX_PATTERN_CHARACTERS for name in patterns)
            or any("[" in name and not name.isascii() for name in wildcards)
        ):
            raise RefusedError(
                "too_large",
                f"a one-off query may have {MAX_PATTERNS} patterns of {MAX_PATTERN_CHARACTERS} "
                "characters in all, and [ ] only in ASCII ones: give the sensors' exact names",
            )

    @cached_property
    def _sensor_names(self) -> set[str]:
        return {label.name for label in self.gateway.points().labels}
