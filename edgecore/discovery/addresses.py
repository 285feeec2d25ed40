"""The numbers at an HTTP or a Modbus address that the user gives. No other address is read."""

from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import aiohttp
import msgspec

from edgecore.discovery import plain, shelly, shelly_gen1
from edgecore.discovery.signals import Signal, Source
from edgecore.errors import InputError
from edgecore.links.http.settings import HttpAddress
from edgecore.links.modbus.settings import FUNCTIONS, ModbusAddress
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


def _whole_number(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)


def _typed(text: str) -> int | float | str:
    for kind in (_whole_number, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


class ModbusArgument(NamedTuple):
    """`URL?KEY=VALUE&…`, with or without `DEVICE.QUANTITY=` before it."""

    text: str
    device: str
    label: str
    shared: dict[str, Any]  # the keys of the device's address
    own: dict[str, Any]  # those of the quantity

    @property
    def register_keys(self) -> dict[str, Any]:
        return self.own if self.own.keys() & FUNCTIONS else self.own | {"input_register": 0}


def modbus_argument(given: str) -> ModbusArgument:
    name, text = _named(given)
    url, _, query = text.partition("?")
    keys: dict[str, Any] = {key: _typed(value) for key, value in parse_qsl(query)}
    of_a_quantity = {*protocols()["modbus"].quantity_keys, "scale", "offset"}
    own = {key: value for key, value in keys.items() if key in of_a_quantity}
    shared = {"url": url} | {key: value for key, value in keys.items() if key not in own}
    device, _, label = (name or "").partition(".")
    return ModbusArgument(given, device, label, shared, own)


def checked_address(argument: ModbusArgument, keys: dict[str, Any]) -> ModbusAddress:
    try:
        return msgspec.convert(keys, ModbusAddress)
    except msgspec.ValidationError as error:
        example = "tcp://HOST:502?unit=2&input_register=0&type=int16&scale=0.1"
        raise InputError(f"--modbus {argument.text}: {error}. Write it like {example}") from None


def modbus_signal(argument: ModbusArgument) -> Signal:
    address = checked_address(argument, argument.shared | argument.register_keys)
    default = f"{urlsplit(address.url).hostname or 'serial'}/{address.unit}"
    return Signal(
        Source(argument.device or default, "modbus", argument.shared),
        argument.register_keys,
        argument.label or f"register_{address.register}",
    )
