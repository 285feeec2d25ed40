"""The link to a device that answers a GET request."""

import asyncio
import ssl
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import aiohttp
from yarl import URL

from edgecore.common.durations import parse_duration
from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.links.credentials import connection_failure, tls_context
from edgecore.links.devices import Device, Sensor
from edgecore.links.freshness import Freshness, steady_seconds
from edgecore.links.http.access import Access
from edgecore.links.http.retry_after import seconds_asked
from edgecore.links.http.server import CONNECTIONS, Server, cannot_connect
from edgecore.links.http.settings import HttpAddress
from edgecore.links.link import (
    GUESSED_SECONDS,
    Diagnosis,
    FirstRead,
    LinkContext,
    device_address,
    sensor_addresses,
)
from edgecore.links.news import News, Sieve
from edgecore.links.numbers import read_number
from edgecore.links.payloads import MAX_PAYLOAD_BYTES, MISSING, excerpt, find, parse, split_path
from edgecore.links.probes import ValueFinder, probe_advice
from edgecore.links.request_link import LostPollError, RequestLink
from edgecore.links.requests import Request
from edgecore.links.retry import is_no_answer

MOST_REDIRECTS = 3
SLOTS_AFTER_A_REPEAT = 8  # at most; a reading stamped over 16 slots ago is too late to use
_REDIRECTS = (301, 302, 303, 307, 308)
_CURES = {
    401: ": check `username`, `login` and the password, or the token",
    403: ": check the token or the password",
    404: ": check the path in `url`",
}


class _RestError(Exception):
    """The server asks for a rest, of so many `seconds` if it says."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = seconds


class HttpLink(RequestLink[HttpAddress]):
    """A device whose URL gives JSON or a bare number."""

    at_once = CONNECTIONS

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        address = self.address
        self._url = URL(address.polled_url)
        self._access = Access(address, context.folder)
        self._finders = {sensor: ValueFinder(each.probe) for sensor, each in self.sensors.items()}
        self._freshness = {
            sensor: _freshness(sensor, each) for sensor, each in self.sensors.items()
        }
        self._last_body = b""
        self._news_at = context.clock()
        self._middlewares: tuple[aiohttp.ClientMiddlewareType, ...] = ()
        if self._access.password and address.uses_digest:
            digest = aiohttp.DigestAuthMiddleware(address.user or "", self._access.password)
            self._middlewares = (digest,)
        if address.quota:  # the innermost, so that it sees each redirect, login and repeat
            self._middlewares += (self._send_once_paid,)
        server = (self._url.origin(), address.ca_file)
        self._server = self.share(server, partial(Server, *server, context))
        self.retry = self._server.retry

    @classmethod
    def find_problems(cls, devices: Sequence[Device], folder: Path) -> Iterator[Problem]:
        for device in devices:
            address = device_address(device)
            try:
                Access(address, folder)
                URL(address.polled_url).origin()
                if address.ca_file:
                    tls_context("", folder, address.ca_file)
            except ValueError as error:
                message = str(error) if isinstance(error, InputError) else "check `url`'s host"
                yield Problem((*device.place, "http"), message)

    @classmethod
    def split(cls, device: Device) -> tuple[Request, ...]:
        origin = URL(device_address(device).polled_url).origin()
        return (Request.of(sensor_addresses(device), GUESSED_SECONDS, str(origin)),)

    @property
    def problem(self) -> str | None:
        return self._server.resting or super().problem

    async def diagnose(self, first: FirstRead) -> Mapping[Sensor, Diagnosis]:
        found, document = probe_advice(self._finders, first), parse(self._last_body)
        for sensor, address in self.sensors.items():
            stamp = split_path(address.stamp)
            if stamp and first.went_well(sensor) and find(document, stamp) is MISSING:
                reply = excerpt(self._access.redacted(self._last_body))
                note = f"no stamp at {address.stamp} in {reply}: check `stamp`"
                found[sensor] = Diagnosis(False, note)
        return found

    async def fetch(self, request: int | None) -> News:
        try:
            self._last_body = await self._get_in_turn(is_whole=request is None)
        except _RestError as error:
            raise LostPollError(await self._server.rest(error.seconds), deferred=True) from None
        except LostPollError:
            for sensor, freshness in self._freshness.items():
                if sensor.when_silent is not None:  # that may replace the last value
                    freshness.forget()
            raise
        self._server.note_success()
        return self._measure(self._last_body)

    async def _send_once_paid(
        self, request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
    ) -> aiohttp.ClientResponse:
        await self.pay_for_message()
        return await send(request)

    async def _get_in_turn(self, *, is_whole: bool) -> bytes:
        """The wait for a free connection counts against a whole poll, but not a queued request."""
        try:
            async with (
                asyncio.timeout(self.patience if is_whole else None),
                self._server.turns,
                asyncio.timeout(None if is_whole else self.patience),
            ):
                if not is_whole:
                    self.sent_at = self.context.clock()
                if self._server.resting:
                    raise LostPollError(self._server.resting, deferred=True)
                return await self._get()
        except TimeoutError:
            raise self.no_reply() from None

    async def _get(self) -> bytes:
        # Only the origin is ever shown, since a path or a query may hold a key.
        unanswered = False
        try:
            return await self._follow_redirects()
        except aiohttp.ClientConnectorCertificateError as error:
            reason = connection_failure(error.certificate_error)
        except aiohttp.ClientConnectorError as error:
            reason, unanswered = cannot_connect(error.os_error), is_no_answer(error.os_error)
            if not isinstance(error.os_error, ssl.SSLError):
                self._server.note_outage(error.os_error)
        except aiohttp.ClientError as error:
            unanswered = isinstance(error, aiohttp.ClientConnectionError)
            reason = f"no whole HTTP reply ({type(error).__name__})"
        except LostPollError as error:
            if error.deferred:
                raise
            reason = str(error)
        raise LostPollError(f"{self._server.origin}: {reason}", unanswered=unanswered)

    async def _follow_redirects(self) -> bytes:
        url, session = self._url, self._server.session
        if session is None:
            raise LostPollError("not connected yet")
        for _ in range(MOST_REDIRECTS + 1):
            async with session.get(
                url,
                headers=self._access.headers,
                middlewares=self._middlewares,
                allow_redirects=False,
            ) as response:
                if response.status not in _REDIRECTS:
                    return await _body(response)
                url = _redirected(url, response.headers.get("Location", ""))
        raise LostPollError("it redirects again and again: check `url`")

    def _measure(self, body: bytes) -> News:
        sieve = Sieve(self, document := parse(body))
        for sensor, address in self.sensors.items():
            path, finder = split_path(address.value), self._finders[sensor]
            item = finder.find(document, path, alone=len(self.sensors) == 1)
            if (number := read_number(item, address.decimal)) is None:
                failure = finder.no_number(path, item, self._access.redacted(body))
                sieve.take_failure(sensor, failure, self._freshness[sensor])
            else:  # a GET fetches what the device holds, and does not make it measure
                sieve.take_number(sensor, number, self._freshness[sensor], asked=False)
        news, now = sieve.news(), self.context.clock()
        if news.measurements:
            self._news_at = now
        elif not news.repeats_for:  # or it would be polled in each slot, at the others' cost
            self.rest(min((now - self._news_at) / 4, SLOTS_AFTER_A_REPEAT * self.context.slot))
        return news


def _freshness(sensor: Sensor, address: HttpAddress) -> Freshness:
    period = parse_duration(address.measures_every or "0s")
    stamp, cached = split_path(address.stamp), bool(address.cached)
    return Freshness(stamp, cached, window=0.0, steady=steady_seconds(sensor), period=period)


async def _body(response: aiohttp.ClientResponse) -> bytes:
    if response.status in (429, 503):
        seconds = seconds_asked(response.headers)
        if seconds is not None or response.status == 429:
            raise _RestError(seconds)
    if response.status != 200:
        raise LostPollError(f"HTTP status {response.status}{_CURES.get(response.status, '')}")
    body = b""
    while more := await response.content.read(MAX_PAYLOAD_BYTES + 1 - len(body)):
        body += more
        if len(body) > MAX_PAYLOAD_BYTES:
            raise LostPollError(f"the reply is over {MAX_PAYLOAD_BYTES // 1024} KiB: ask for less")
    return body


def _redirected(url: URL, location: str) -> URL:
    try:
        target = url.join(URL(location))
        is_same = (target.scheme, target.host, target.port) == (url.scheme, url.host, url.port)
        if is_same and target.user is None:
            return target
        where = f" to {target.origin()}"
    except ValueError:
        where = ""
    raise LostPollError(f"it redirects{where}, which is not followed: put that in `url`")
