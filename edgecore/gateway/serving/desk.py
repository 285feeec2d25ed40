"""Takes clients' questions to the gateway, whichever protocol brought them."""

from collections import Counter
from functools import partial

from edgecore.errors import InputError
from edgecore.gateway.serving.limits import Rate, Refusal, Turns
from edgecore.gateway.serving.settings import Limits
from edgecore.gateway.view import GatewayView, LiveAnswer, SlotReport, Status

MAX_WAITING = 64  # one-off queries
_MAX_REMEMBERED = 256


class Desk:
    def __init__(self, gateway: GatewayView, limits: Limits) -> None:
        self.gateway = gateway
        self.limits = limits
        self.turns = Turns(gateway)
        self.requests: Counter[tuple[str, str]] = Counter()  # by protocol and outcome
        self._one_off_rate = Rate(limits.one_offs_per_second)
        self._one_offs: dict[str, LiveAnswer] = {}  # those of the last finished slot
        self._waiting = 0

    def slot_finished(self, _: SlotReport) -> None:
        self._one_offs.clear()

    def check_size(self, what: str, size: int) -> None:
        if size > self.limits.message_bytes:
            raise Refusal(
                "too_large",
                f"the {what} is over {self.limits.message_bytes} bytes: "
                "shorten it, or raise serving.limits.message_bytes",
            )

    def ask(self, client: str) -> LiveAnswer:
        """A client's answer, counted as its query."""
        try:
            return self.gateway.ask(client)
        except InputError as error:
            raise Refusal("not_found", str(error)) from None

    async def peek(self, client: str) -> LiveAnswer:
        """A client's answer for an onlooker, from whom no timing is learned."""
        return await self.turns.take("answer", partial(self.gateway.answer, client))

    async def peek_all(self) -> dict[str, LiveAnswer]:
        return {name: await self.peek(name) for name in self.gateway.client_names}

    async def status(self) -> Status:
        return await self.turns.take("status", self.gateway.status)

    async def one_off(self, query: str) -> LiveAnswer:
        if not query.strip():
            raise Refusal("bad_request", "no query given: send one, such as 'max of north,south'")
        if answer := self._one_offs.get(query):
            return answer
        if self._waiting >= MAX_WAITING:
            raise Refusal("busy", f"{MAX_WAITING} one-off queries are waiting: try again shortly")
        self._one_off_rate.spend("one_offs_per_second")
        self._waiting += 1
        try:
            return await self.turns.take("one-off", partial(self._estimate, query))
        finally:
            self._waiting -= 1

    def _estimate(self, query: str) -> LiveAnswer:
        try:
            answer = self.gateway.estimate(query)
        except InputError as error:
            raise Refusal("bad_request", str(error)) from None
        if len(self._one_offs) < _MAX_REMEMBERED:
            self._one_offs[query] = answer
        return answer
