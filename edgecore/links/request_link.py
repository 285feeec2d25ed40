"""The link to a device that is read by one awaited call, as over HTTP."""

import asyncio
from abc import abstractmethod

from edgecore.links.link import A, Link
from edgecore.links.news import News

SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 1.0, 5.0  # seconds; between them the default is one slot


class LostPollError(Exception):
    """A poll that gave nothing. The message is the reason, and holds no secret."""

    def __init__(
        self, reason: str | None, *, unanswered: bool = False, deferred: bool = False
    ) -> None:
        super().__init__(reason)
        self.unanswered, self.deferred = unanswered, deferred


class RequestLink(Link[A]):
    """A link whose protocol gives only `fetch`, which allows each reply `patience` seconds."""

    _task: asyncio.Task[None] | None = None

    @abstractmethod
    async def fetch(self, request: int | None) -> News:
        """Reads one of the device's requests, or else all. It may raise `LostPollError`."""

    @property
    def patience(self) -> float:
        return self.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT)

    def no_reply(self, advice: str = "") -> LostPollError:
        return LostPollError(f"no reply within {self.patience:.3g}s{advice}", unanswered=True)

    async def pay_for_message(self) -> None:
        if not await self.tab.may_send():
            raise LostPollError(self.tab.refusal, deferred=True)

    def start_poll(self) -> None:
        self._task = asyncio.create_task(self._poll())

    def close(self) -> None:
        super().close()
        if self._task:
            self._task.cancel()

    async def _poll(self) -> None:
        self.sent_at = self.context.clock()
        try:
            news = await self.fetch(self.pending[0])
        except LostPollError as error:
            self.report_loss(self.sent_at, str(error), error.unanswered, deferred=error.deferred)
        except Exception as error:  # every poll must end; the text might hold a secret
            self.report_loss(self.sent_at, f"the request failed with {type(error).__name__}")
        else:
            self.rest(news.repeats_for)
            stamped_at = self.sent_at if news.stamped_at is None else news.stamped_at
            self.report_reading(news.measurements, min(self.sent_at, stamped_at), polled=True)
