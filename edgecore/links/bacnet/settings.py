"""The address of an object in a BACnet device."""

import re
from typing import Annotated

from msgspec import Meta

from edgecore.errors import InputError
from edgecore.links.settings import Address, about, split_url

BACNET_PORT = 47_808
LAST_INSTANCE = 4_194_302
OBJECT_TYPES = tuple(
    f"{kind}-{role}"
    for kind in ("analog", "binary", "multi-state")
    for role in ("input", "output", "value")
)
_BY_LETTERS = {name.replace("-", ""): name for name in OBJECT_TYPES}
_BYTE = "[0-9A-Fa-f]{2}"
# Bare digits are not taken, since "12" could be decimal or hex.
_MAC = re.compile(f"0[xX]((?:{_BYTE}){{1,18}})|({_BYTE}(?:[: -]{_BYTE}){{1,17}})")
_OBJECT = re.compile(r"([A-Za-z_ -]+)[:, ] ?(\d{1,7})", re.ASCII)


class BacnetAddress(Address, frozen=True, kw_only=True):
    """The present value of one object."""

    url: Annotated[str, about("udp://host:47808: the device, or the router in front of it.")]
    object: Annotated[str, about("Its type and instance, such as analog-input:1.")]
    network: Annotated[
        Annotated[int, Meta(ge=1, le=65_534)] | None, about("Behind a router: its network.")
    ] = None
    mac: Annotated[
        int | str | None,
        about('Behind a router: its MS/TP address, or its bytes, such as "00:01:2c".'),
    ] = None
    local_port: Annotated[
        Annotated[int, Meta(ge=1, le=65_535)] | None,
        about("The gateway's UDP port, for a device that replies only to 47808. Left out: any."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.host_and_port()
        self.object_identifier()
        if (self.network is None) != (self.mac is None):
            raise InputError("`network` and `mac` go together: give both or neither")
        self.station()

    def station(self) -> tuple[int, bytes] | None:
        """Its network and its address on that, if it is behind a router."""
        if self.network is None or self.mac is None:
            return None
        if isinstance(self.mac, str):
            if match := _MAC.fullmatch(self.mac):
                return self.network, bytes.fromhex(re.sub("[: -]", "", match[1] or match[2]))
        elif 0 <= self.mac <= 254:
            return self.network, bytes([self.mac])
        elif 1 << 16 <= self.mac < 1 << 24:  # a smaller number could be two bytes or three
            return self.network, self.mac.to_bytes(3)
        raise InputError(
            f"`mac` is {self.mac!r}: give an MS/TP address from 0 to 254, "
            'or up to 18 bytes in hex, such as "00:01:2c" or "0x00012c"'
        )

    def host_and_port(self) -> tuple[str, int]:
        url = split_url(self.url, ("udp",), f"udp://127.0.0.1:{BACNET_PORT}")
        return url.hostname or "", url.port or BACNET_PORT

    def object_identifier(self) -> tuple[str, int]:
        if match := _OBJECT.fullmatch(self.object):
            kind = _BY_LETTERS.get(re.sub(r"[_ -]", "", match[1].lower()))
            if kind and int(match[2]) <= LAST_INSTANCE:
                return kind, int(match[2])
        raise InputError(
            f"`object` is {self.object!r}: write it like analog-input:1, "
            f"with one of {', '.join(OBJECT_TYPES)}"
        )
