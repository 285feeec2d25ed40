"""The gateway's UDP port: a link's own, or the `local_port` that several share."""

import asyncio
import contextlib
import secrets
import socket
import sys
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import Any

from edgecore.links.bacnet import messages
from edgecore.links.bacnet.messages import Rejection, Reply
from edgecore.links.link import Channel, Link

# Linux tells an unconnected socket of a closed port only with IP_RECVERR or IPV6_RECVERR.
_ERROR_OPTIONS = {
    socket.AF_INET: (socket.IPPROTO_IP, 11),
    socket.AF_INET6: (socket.IPPROTO_IPV6, 25),
}

Listener = Callable[[Reply | Rejection | Exception], None]


class Endpoint(asyncio.DatagramProtocol):
    """A socket on one of this machine's addresses, which passes on what its devices' hosts send.

    It is not connected, since some devices reply from another port than they listen on.
    """

    def __init__(self, family: socket.AddressFamily, local: tuple[Any, ...]) -> None:
        self._listeners: dict[str, dict[Listener, None]] = {}  # by their device's IP address
        self._transport: asyncio.DatagramTransport | None = None
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.bind(local)
            # On a shared port, one device's error would fail the next request to another.
            if sys.platform == "linux" and not local[1]:
                self._socket.setsockopt(*_ERROR_OPTIONS[family], 1)
        except OSError:
            self._socket.close()
            raise

    async def open(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, sock=self._socket)

    @contextlib.contextmanager
    def listening(self, host: str, listener: Listener) -> Iterator[None]:
        own = self._listeners.setdefault(host, {})
        own[listener] = None
        try:
            yield
        finally:
            del own[listener]
            if not own:
                del self._listeners[host]

    def send(self, datagram: bytes, device: tuple[Any, ...]) -> None:
        assert self._transport is not None
        self._transport.sendto(datagram, device)

    def close(self) -> None:
        (self._transport or self._socket).close()

    def datagram_received(self, datagram: bytes, source: tuple[Any, ...]) -> None:
        listeners = list(self._listeners.get(source[0], ()))
        if listeners and (message := messages.decode(datagram)):
            for listener in listeners:
                listener(message)

    def error_received(self, error: Exception) -> None:
        with contextlib.suppress(OSError):  # an error left in the queue keeps the socket readable
            while sys.platform == "linux":
                self._socket.recvmsg(0, 0, socket.MSG_ERRQUEUE)
        listeners = list(islice(chain.from_iterable(self._listeners.values()), 2))
        if len(listeners) == 1:
            listeners[0](error)


class Port(Channel[Link[Any]]):
    """`number` 0 takes a free one."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self._number = number
        self._endpoints: dict[str, Endpoint] = {}
        self._opening = asyncio.Lock()
        self._invoke_id = secrets.randbelow(256)
        self._owners: dict[int, Link[Any]] = {}

    def new_invoke_id(self, link: Link[Any]) -> int:
        self._invoke_id = (self._invoke_id + 1) % 256
        self._owners[self._invoke_id] = link
        return self._invoke_id

    def owner_of(self, invoke_id: int) -> Link[Any] | None:
        return self._owners.get(invoke_id)

    async def reach(self, host: str, port: int) -> tuple[Endpoint, tuple[Any, ...]]:
        """The endpoint on the network that leads to a device, and the device's address."""
        found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, *_, device = min(found, key=lambda each: each[0] != socket.AF_INET)
        # A connect sends nothing. It finds the route, and refuses a broadcast address.
        with socket.socket(family, socket.SOCK_DGRAM) as route:
            route.connect(device)
            local, _, *scope = route.getsockname()
        async with self._opening:
            if local not in self._endpoints:
                self._endpoints[local] = Endpoint(family, (local, self._number, *scope))
                await self._endpoints[local].open()
        return self._endpoints[local], device

    async def run(self) -> None:
        try:
            await asyncio.Event().wait()
        finally:
            for endpoint in self._endpoints.values():
                endpoint.close()
