"""The link to a device that is read by one awaited call, as over HTTP."""

import asyncio
from abc import abstractmethod
from collections.abc import Mapping

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.link import A, Link

SHORTEST_TIMEOUT, LONGEST_TIMEOUT = 1.0, 5.0  # seconds; between them the default is one slot


class LostPollError(Exception):
    """A poll that gave nothing. The message is the reason, and holds no secret."""

    def __init__(self, reason: str | None, *, unanswered: bool = False) -> None:
        super().__init__(reason)
        self.unanswered = unanswered


class RequestLink(Link[A]):
    """A link whose protocol gives only `fetch`, which is cancelled at the timeout."""

    _task: asyncio.Task[None] | None = None

    @abstractmethod
    async def fetch(self) -> Mapping[Sensor, Measurement]:
        """Reads the device, or raises `LostPollError`."""

    def start_poll(self) -> None:
        self._task = asyncio.create_task(self._poll())

    def close(self) -> None:
        super().close()
        if self._task:
            self._task.cancel()

    async def _poll(self) -> None:
        asked_at, timeout = self.context.clock(), self.timeout(SHORTEST_TIMEOUT, LONGEST_TIMEOUT)
        try:
            async with asyncio.timeout(timeout):
                measurements = await self.fetch()
        except TimeoutError:
            self.report_loss(asked_at, f"no reply within {timeout:.3g}s", unanswered=True)
        except LostPollError as error:
            self.report_loss(asked_at, str(error), error.unanswered)
        except Exception as error:  # every poll must end; the text might hold a secret
            self.report_loss(asked_at, f"the request failed with {type(error).__name__}")
        else:
            self.report_reading(measurements, asked_at, polled=True)
