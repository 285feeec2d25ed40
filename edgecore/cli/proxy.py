import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal, TypeVar

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

T = TypeVar("T")


def proxy(
    url: str,
    /,
    *,
    listen: str = "127.0.0.1:5020",
    max_age: str = "1min",
    writes: bool = False,
    never_read_ahead: list[str] | None = None,
    allow: list[str] | None = None,
    http: str | None = None,
    token_file: Path | None = None,
    state: Path | None = None,
    timeout: str | None = None,
    request_gap: str | None = None,
    connect_delay: str | None = None,
    quiet_time: str | None = None,
    baud: int = 9600,
    data_bits: Literal[7, 8] = 8,
    parity: Literal["none", "even", "odd"] = "none",
    stop_bits: Literal[1, 2] = 1,
) -> None:
    """Share a slow Modbus device among its clients, and read ahead for them.

    Clients connect over Modbus TCP. It learns which registers they want and when, and keeps those
    that change fast the freshest. SIGTERM or Ctrl-C stops it cleanly.

    Example: edgecore proxy tcp://192.168.1.50:502 --listen 127.0.0.1:5020

    Parameters
    ----------
    url
        The device: tcp://host:502, rtu:///dev/ttyUSB0 or rtu+tcp://host:port. For ASCII, write
        ascii for rtu.
    listen
        The host and port that clients connect to. 0.0.0.0:5020 lets other machines in.
    max_age
        No reply holds a reading that is older.
    writes
        Let clients write to the device.
    never_read_ahead
        Registers that a read changes, as [UNIT:][TABLE:]FIRST[-LAST], counted from 0. Each read of
        them goes to the device, once. May be repeated.
    allow
        Serve only this IP address or network, such as 192.168.1.0/24. May be repeated.
    http
        Serve a status page at this host and port.
    token_file
        A file with the page's token, which it needs unless it is on loopback.
    state
        Keep what it learns in this folder, for the next start.
    timeout
        How long to wait for the device's reply. Left out: 2s, or 1s on a serial port.
    request_gap
        The pause that the device needs before a request.
    connect_delay
        The pause that it needs after a connect.
    quiet_time
        RTU and ASCII: the rest after a timeout. Left out: as long as the timeout.
    baud
        Serial: bits a second.
    data_bits
        Serial: 7 is for ASCII only.
    parity
        Serial: the parity bit.
    stop_bits
        Serial: the number of stop bits.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads

    import asyncio

    from edgecore.gateway.process.journal import logging_to_stderr
    from edgecore.links.modbus.settings import ModbusAddress
    from edgecore.proxy.service import run_proxy
    from edgecore.proxy.settings import Mark, ProxySettings, parse_listen, parse_network

    host, port = _parsed("--listen", parse_listen, listen)
    settings = ProxySettings(
        host=host,
        port=port,
        max_age=_parsed("--max-age", _wait, max_age),
        writes=writes,
        never_read_ahead=_each("--never-read-ahead", Mark.parse, never_read_ahead),
        allow=_each("--allow", parse_network, allow),
    )
    for flag, parse, text in (
        ("--timeout", _wait, timeout),
        ("--quiet-time", _wait, quiet_time),
        ("--request-gap", parse_duration, request_gap),
        ("--connect-delay", parse_duration, connect_delay),
    ):
        if text is not None:
            _parsed(flag, parse, text)
    if not 50 <= baud <= 4_000_000:
        raise InputError(f"--baud is {baud}: choose from 50 to 4000000")
    if token_file and not http:
        raise InputError("--token-file is for the page: add --http")
    address = ModbusAddress(
        url=url,
        holding_register=0,  # an address needs one, though the clients say what is read
        timeout=timeout,
        request_gap=request_gap,
        connect_delay=connect_delay,
        quiet_time=quiet_time,
        baud=baud,
        data_bits=data_bits,
        parity=parity,
        stop_bits=stop_bits,
    )
    with logging_to_stderr():
        asyncio.run(run_proxy(address, settings, http=http, token_file=token_file, state=state))


def _parsed(flag: str, parse: Callable[[str], T], text: str) -> T:
    try:
        return parse(text)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _each(flag: str, parse: Callable[[str], T], given: list[str] | None) -> tuple[T, ...]:
    return tuple(_parsed(flag, parse, part) for text in given or () for part in text.split(","))


def _wait(text: str) -> float:
    if (seconds := parse_duration(text)) <= 0:
        raise InputError(f"{text!r} must be longer than zero")
    return seconds
