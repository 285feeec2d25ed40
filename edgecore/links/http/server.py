"""The connections to one HTTP server, and the rests that it asks for."""

import asyncio
import logging
import math
import os
import ssl
from functools import partial
from typing import Any

import aiohttp
from yarl import URL

from edgecore.common.durations import format_duration
from edgecore.errors import InputError
from edgecore.links.credentials import tls_context
from edgecore.links.link import Channel, Link, LinkContext
from edgecore.links.request_link import LONGEST_TIMEOUT
from edgecore.links.retry import Retry, is_no_answer
from edgecore.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

CONNECTIONS = 2  # to one server; a small device has only a handful for all its clients
# Seconds. Where a server does not say how long, each rest is twice the last, between these.
SHORTEST_REST, LONGEST_UNSTATED_REST = 1.0, 600.0


class Server(Channel[Link[Any]]):
    """One scheme, host and port. It is down while no connection can be made."""

    def __init__(self, origin: URL, ca_file: str | None, context: LinkContext) -> None:
        super().__init__()
        self.origin = origin
        self.session: aiohttp.ClientSession | None = None
        self.retry = Retry(str(origin), self.report_states)
        self.turns = asyncio.Semaphore(CONNECTIONS)
        self.resting: str | None = None  # what to say of its rest, while that lasts
        self._context = context
        self._load_tls = partial(tls_context, "", context.folder, ca_file)
        self._is_down = asyncio.Event()
        self._end_of_rest: asyncio.TimerHandle | None = None
        self._unstated_rest = SHORTEST_REST
        self._follow_rest()

    def note_outage(self, error: OSError) -> None:
        self.retry.note_failure(cannot_connect(error), unanswered=is_no_answer(error))
        self._is_down.set()

    def note_success(self) -> None:
        self._unstated_rest = SHORTEST_REST

    async def rest(self, seconds: float | None) -> str:
        """Starts a rest, and returns what to say of it once it is on the disk."""
        if seconds is None:
            seconds = self._unstated_rest
            self._unstated_rest = min(2 * seconds, LONGEST_UNSTATED_REST)
        rests, was_resting = self._context.rests, self.resting
        rests.begin(str(self.origin), max(seconds, SHORTEST_REST))
        for channel in list(self._context.channels.values()):  # each `ca_file` has its own
            if isinstance(channel, Server) and channel.origin == self.origin:
                channel._follow_rest()
        reason = self.resting or ""
        if not was_resting:
            log.warning("%s", reason)
        await asyncio.wait([in_daemon_thread(rests.save)], timeout=LONGEST_TIMEOUT)
        return reason

    async def run(self) -> None:
        connector = aiohttp.TCPConnector(limit=CONNECTIONS, ssl=await self._tls())
        async with aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            headers={"User-Agent": "edgecore", "Accept-Encoding": "identity"},
        ) as self.session:
            while True:
                self._is_down.clear()
                self.retry.succeeded()
                await self._is_down.wait()
                await self._until_it_accepts()

    def _follow_rest(self) -> None:
        if self._end_of_rest:
            self._end_of_rest.cancel()
        if left := self._context.rests.seconds_left(str(self.origin)):
            length = format_duration(math.ceil(left) if left < 120 else 60 * round(left / 60))
            self.resting = f"{self.origin}: it asked for a rest, so it gets no poll for {length}"
            self._end_of_rest = asyncio.get_running_loop().call_later(left, self._end_rest)
        self.report_states()

    def _end_rest(self) -> None:
        self.resting = self._end_of_rest = None
        self.report_states()

    async def _until_it_accepts(self) -> None:
        """Connects with no request, which would count against a device's budget."""
        while True:
            await self.retry.wait()
            try:
                async with asyncio.timeout(LONGEST_TIMEOUT):
                    _, writer = await asyncio.open_connection(self.origin.host, self.origin.port)
            except OSError as error:
                self.note_outage(error)
            else:
                writer.close()
                return

    async def _tls(self) -> ssl.SSLContext | bool:
        while self.origin.scheme == "https":
            try:
                return await in_daemon_thread(self._load_tls)  # longer than a slot, on a Pi
            except InputError as error:
                await self.retry.failed(str(error))
        return True


def cannot_connect(error: OSError) -> str:
    is_plain = error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError)
    cause = os.strerror(error.errno or 0) if is_plain else str(error) or "timed out"
    return f"cannot connect: {cause}"
