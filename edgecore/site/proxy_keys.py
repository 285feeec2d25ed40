"""Parses the ranges and the addresses that a proxy is given."""

import ipaddress
import re
from contextlib import suppress
from typing import NamedTuple, Self
from urllib.parse import urlsplit

from edgecore.errors import InputError, unknown_name
from edgecore.links.modbus.settings import FUNCTIONS

LOOPBACK = "127.0.0.1"
Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_NUMBER = r"0x[0-9a-f]{1,8}|[0-9]{1,9}"
_MARK = re.compile(
    rf"(?:({_NUMBER}):)?(?:([a-z_]+):)?({_NUMBER})(?: *(?:-|–|\.\.) *({_NUMBER}))?", re.IGNORECASE
)


class Mark(NamedTuple):
    """Addresses that are never read ahead. None stands for every unit, or every table."""

    unit: int | None
    function: int | None
    first: int
    last: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := _MARK.fullmatch(text.strip())):
            raise InputError(
                f"{text!r} is not a range: write [UNIT:][TABLE:]FIRST[-LAST], "
                "such as holding_register:100-109"
            )
        table = found[2] and found[2].lower()
        if table and table not in FUNCTIONS:
            raise unknown_name("table", table, FUNCTIONS)
        unit = _whole(found[1]) if found[1] else None
        first, last = _whole(found[3]), _whole(found[4] or found[3])
        if (unit or 0) > 255:
            raise InputError(f"{text!r}: a unit is from 0 to 255")
        if not first <= last <= 65_535:
            raise InputError(f"{text!r}: addresses are from 0 to 65535, with the lower one first")
        return cls(unit, FUNCTIONS[table] if table else None, first, last)


def parse_network(text: str) -> Network:
    try:
        return ipaddress.ip_network(text.strip(), strict=False)
    except ValueError:
        raise InputError(
            f"{text!r} is not an IP address or a network: write 192.168.1.20 or 192.168.1.0/24"
        ) from None


def parse_listen(text: str) -> tuple[str, int]:
    """The host and the port. A port alone is on loopback."""
    address = text if ":" in text else f":{text}"
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.port is not None and parts.netloc == address and "@" not in address:
            return (parts.hostname or LOOPBACK).encode("idna").decode(), parts.port
    raise InputError(f"{text!r} is not an address: write a host and a port, as in 127.0.0.1:5020")


def _whole(text: str) -> int:
    return int(text, 16 if "x" in text.lower() else 10)
