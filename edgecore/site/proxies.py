"""The site file's `[proxies.NAME]`, whose keys are also the flags of `edgecore proxy`."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from edgecore.common.durations import parse_duration
from edgecore.common.tables import Problem
from edgecore.errors import InputError
from edgecore.links.devices import Device
from edgecore.links.link import device_address, sensor_addresses
from edgecore.links.modbus.settings import ModbusAddress
from edgecore.links.settings import about, check_wait
from edgecore.site.proxy_keys import Mark, parse_listen, parse_network

_NAME = re.compile(r"\w[\w .-]{0,49}")  # it names a folder
_WAITS = ("timeout", "quiet_time", "request_gap", "connect_delay")
_SERIAL_KEYS = ("baud", "data_bits", "parity", "stop_bits")


class ProxyTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A Modbus TCP server in front of a slow device or bus."""

    url: Annotated[str, about("The device or the bus, as in a Modbus address.")]
    listen: Annotated[str, about("The host and port that clients connect to.")] = "127.0.0.1:5020"
    max_age: Annotated[str, about("No reply holds a reading that is older.")] = "1min"
    writes: Annotated[bool, about("Let clients write to the device.")] = False
    never_read_ahead: Annotated[
        tuple[str, ...],
        about("Registers that a read changes, each as [UNIT:][TABLE:]FIRST[-LAST]."),
    ] = ()
    allow: Annotated[
        tuple[str, ...] | None, about("The IP addresses or networks to serve. Left out: all.")
    ] = None
    http: Annotated[str | None, about("Serve the proxy's own page at this host and port.")] = None
    timeout: Annotated[
        str | None, about("The wait for a reply. Left out: 2s, or 1s on a serial port.")
    ] = None
    quiet_time: Annotated[
        str | None, about("RTU and ASCII: the rest after a timeout. Left out: as long.")
    ] = None
    request_gap: Annotated[str | None, about("The pause it needs before a request.")] = None
    connect_delay: Annotated[str | None, about("The pause it needs after a connect.")] = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000, description="Serial: bits a second.")] = 9600
    data_bits: Annotated[Literal[7, 8], about("Serial: 7 is for ASCII only.")] = 8
    parity: Annotated[Literal["none", "even", "odd"], about("Serial: the parity bit.")] = "none"
    stop_bits: Annotated[Literal[1, 2], about("Serial: the number of stop bits.")] = 1

    def __post_init__(self) -> None:
        _check("listen", parse_listen, [self.listen])
        _check("never_read_ahead", Mark.parse, self.never_read_ahead)
        _check("allow", parse_network, self.allow or ())
        if self.allow == ():
            raise InputError("`allow` is empty: list the clients, or leave it out to serve all")
        for key in ("max_age", *_WAITS):
            _check(key, parse_duration, [getattr(self, key)])
        check_wait("max_age", self.max_age)
        _ = self.address

    @property
    def address(self) -> ModbusAddress:
        """An address needs a register, though here the clients say what is read."""
        keys = {key: getattr(self, key) for key in (*_WAITS, *_SERIAL_KEYS)}
        return ModbusAddress(url=self.url, holding_register=0, **keys)


def proxy_problems(
    proxies: Mapping[str, ProxyTable], devices: Sequence[Device]
) -> Iterator[Problem]:
    """The errors that no single table shows."""
    if proxies and not devices:
        yield Problem(("proxies",), "with no sensor of your own to read, run `edgecore proxy`")
    on_modbus = (each for each in devices if each.protocol == "modbus" and sensor_addresses(each))
    users = [(each.name, device_address(each)) for each in on_modbus] if proxies else []
    lines: dict[object, str] = {}
    sockets: dict[object, str] = {}
    for name, table in proxies.items():
        place, address, (host, port) = ("proxies", name), table.address, parse_listen(table.listen)
        if not _NAME.fullmatch(name):
            yield Problem(place, "name it with up to 50 letters, digits, spaces, dots and dashes")
        if (first := lines.setdefault(address.line, name)) != name:  # each would miss the writes
            yield Problem(place, f"the proxy {first!r} has this `url` too: keep one of them")
        if port and (first := sockets.setdefault((host, port), name)) != name:
            yield Problem(place, f"the proxy {first!r} is on port {port} too: change `listen`")
        sharing = (user for user in users if user[1].line == address.line)
        unlike = (user for user, its in sharing if its.line_settings != address.line_settings)
        if (user := next(unlike, None)) is not None:
            yield Problem(
                place,
                f"it shares a bus with {user!r}, so give both the same `url`, `baud`, "
                "`data_bits`, `parity` and `stop_bits`. A change to a proxy needs a restart",
            )


def _check(key: str, parse: Callable[[str], object], texts: Iterable[str | None]) -> None:
    try:
        for text in texts:
            if text is not None:
                parse(text)
    except InputError as error:
        raise InputError(f"`{key}`: {error}") from None
