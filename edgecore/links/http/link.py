"""The link to a device that answers a GET request."""

import asyncio
import os
import ssl
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import aiohttp
from yarl import URL

from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.links.credentials import connection_failure, tls_context
from edgecore.links.devices import Device, Measurement, Sensor
from edgecore.links.http.access import Access
from edgecore.links.http.settings import HttpAddress
from edgecore.links.link import Channel, Diagnosis, FirstRead, LinkContext, device_address
from edgecore.links.numbers import read_number
from edgecore.links.payloads import MAX_PAYLOAD_BYTES, parse, split_path
from edgecore.links.probes import ValueFinder, probe_advice
from edgecore.links.request_link import LONGEST_TIMEOUT, LostPollError, RequestLink
from edgecore.links.retry import Retry, is_no_answer
from edgecore.links.threads import in_daemon_thread

CONNECTIONS = 2  # to one server; a small device has only a handful for all its clients
MOST_REDIRECTS = 3
_REDIRECTS = (301, 302, 303, 307, 308)
_CURES = {
    401: ": check `username`, `login` and the password, or the token",
    403: ": check the token or the password",
    404: ": check the path in `url`",
}


class _Server(Channel["HttpLink"]):
    """The connections to one scheme, host and port. It is down while none can be made."""

    def __init__(self, origin: URL, ca_file: str | None, folder: Path) -> None:
        super().__init__()
        self.origin = origin
        self.session: aiohttp.ClientSession | None = None
        self.retry = Retry(str(origin), self.report_states)
        self._load_tls = partial(tls_context, "", folder, ca_file)
        self._is_down = asyncio.Event()

    def note_outage(self, error: OSError) -> None:
        self.retry.note_failure(_cannot_connect(error), unanswered=is_no_answer(error))
        self._is_down.set()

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


class HttpLink(RequestLink[HttpAddress]):
    """A device whose URL gives JSON or a bare number."""

    def __init__(self, device: Device, context: LinkContext) -> None:
        super().__init__(device, context)
        address = self.address
        self._url = URL(address.polled_url)
        self._access = Access(address, context.folder)
        self._finders = {sensor: ValueFinder(each.probe) for sensor, each in self.sensors.items()}
        self._middlewares: tuple[aiohttp.ClientMiddlewareType, ...] = ()
        if self._access.password and address.uses_digest:
            digest = aiohttp.DigestAuthMiddleware(address.user or "", self._access.password)
            self._middlewares = (digest,)
        server = (self._url.origin(), address.ca_file, context.folder)
        self._server = self.share(server, partial(_Server, *server))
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

    async def diagnose(self, first: FirstRead) -> Mapping[Sensor, Diagnosis]:
        return probe_advice(self._finders, first)

    async def fetch(self) -> Mapping[Sensor, Measurement]:
        # Only the origin is ever shown, since a path or a query may hold a key.
        unanswered = False
        try:
            body = await self._get()
        except aiohttp.ClientConnectorCertificateError as error:
            reason = connection_failure(error.certificate_error)
        except aiohttp.ClientConnectorError as error:
            reason, unanswered = _cannot_connect(error.os_error), is_no_answer(error.os_error)
            if not isinstance(error.os_error, ssl.SSLError):
                self._server.note_outage(error.os_error)
        except aiohttp.ClientError as error:
            unanswered = isinstance(error, aiohttp.ClientConnectionError)
            reason = f"no whole HTTP reply ({type(error).__name__})"
        except LostPollError as error:
            reason = str(error)
        else:
            return self._measure(body)
        raise LostPollError(f"{self._server.origin}: {reason}", unanswered=unanswered)

    async def _get(self) -> bytes:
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

    def _measure(self, body: bytes) -> dict[Sensor, Measurement]:
        document, measurements = parse(body), {}
        for sensor, address in self.sensors.items():
            path, finder = split_path(address.value), self._finders[sensor]
            item = finder.find(document, path, alone=len(self.sensors) == 1)
            if (number := read_number(item, address.decimal)) is None:
                measurements[sensor] = finder.no_number(path, item, self._access.redacted(body))
            else:
                measurements[sensor] = sensor.measure(number)
        return measurements


def _cannot_connect(error: OSError) -> str:
    is_plain = error.errno and error.errno > 0 and not isinstance(error, ssl.SSLError)
    cause = os.strerror(error.errno or 0) if is_plain else str(error) or "timed out"
    return f"cannot connect: {cause}"


async def _body(response: aiohttp.ClientResponse) -> bytes:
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
