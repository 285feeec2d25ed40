"""The numbers at an HTTP or a Modbus address that the user gives. No other address is read."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import aiohttp
import msgspec

from edgecore.discovery import plain, shelly, shelly_gen1
from edgecore.discovery.signals import Signal, Source
from edgecore.errors import InputError
from edgecore.links.http.settings import HttpAddress
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.payloads import MAX_PAYLOAD_BYTES, excerpt, parse
from edgecore.links.protocols import protocols

_HTTP_SECONDS = 10


def _named(given: str) -> tuple[str | None, str]:
    name, equals, address = given.partition("=")
    return (name, address) if equals and "://" not in name else (None, given)


async def _fetch(url: str) -> bytes:
    async with (
        aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_HTTP_SECONDS)) as session,
        session.get(url, allow_redirects=False) as reply,
    ):
        if reply.status != 200:
            raise InputError(f"it answers with the status {reply.status}")
        body = b""
        while len(body) <= MAX_PAYLOAD_BYTES and (more := await reply.content.read(2**16)):
            body += more
        return body


async def http_signals(given: str) -> list[Signal]:
    """For `URL` or `NAME=URL`, from one request."""
    name, url = _named(given)
    shown = url.rpartition("@")[2].partition("?")[0]  # either part may hold a secret
    try:
        host = HttpAddress(url=url).split_url().hostname or ""
        body = await _fetch(url)
    except (InputError, aiohttp.ClientError, TimeoutError) as error:
        raise InputError(f"--http {shown}: {str(error) or 'no answer'}") from None
    source, document = Source(name or host, "http", {"url": url}), parse(body)
    found = list(shelly.status_signals(source, [document]))
    if shelly_gen1.is_status(document):
        found = list(shelly_gen1.status_signals(source, document))
    found = found or list(plain.document_signals(source, [document]))
    if not found:
        raise InputError(f"--http {shown}: no number in {excerpt(body)}, or it is over 64 KiB")
    return found


def _typed(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def modbus_signals(given: str) -> Iterator[Signal]:
    """For `URL?KEY=VALUE&…` or `DEVICE.QUANTITY=` before it. The keys are the site file's."""
    name, text = _named(given)
    url, _, query = text.partition("?")
    keys: dict[str, Any] = {key: _typed(value) for key, value in parse_qsl(query)}
    if "holding_register" not in keys:
        keys.setdefault("input_register", 0)
    try:
        address = msgspec.convert({"url": url, **keys}, ModbusAddress)
    except msgspec.ValidationError as error:
        example = "tcp://HOST:502?unit=2&input_register=0&type=int16&scale=0.1"
        raise InputError(f"--modbus {given}: {error}. Write it like {example}") from None
    own = {*protocols()["modbus"].quantity_keys, "scale", "offset"}
    device, _, label = (name or "").partition(".")
    shared = {"url": url} | {key: value for key, value in keys.items() if key not in own}
    default = f"{urlsplit(url).hostname or 'serial'}/{address.unit}"
    yield Signal(
        Source(device or default, "modbus", shared),
        {key: value for key, value in keys.items() if key in own},
        label or f"register_{address.register}",
    )
