import os
from pathlib import Path
from typing import Literal

from edgecore.errors import InputError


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
    from edgecore.proxy.service import run_proxy
    from edgecore.site.proxies import ProxyTable

    if not 50 <= baud <= 4_000_000:
        raise InputError(f"--baud is {baud}: choose from 50 to 4000000")
    if token_file and not http:
        raise InputError("--token-file is for the page: add --http")
    try:
        table = ProxyTable(
            url=url,
            listen=listen,
            max_age=max_age,
            writes=writes,
            never_read_ahead=_split(never_read_ahead),
            allow=_split(allow) or None,
            http=http,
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
            asyncio.run(run_proxy(table, token_file, state))
    except InputError as error:
        raise InputError(_in_flags(str(error), ProxyTable.__struct_fields__)) from None


def _split(given: list[str] | None) -> tuple[str, ...]:
    return tuple(part for text in given or () for part in text.split(","))


def _in_flags(message: str, keys: tuple[str, ...]) -> str:
    """The checks name the keys of a site file, and here there is none."""
    flags = {f"`{key}`": f"--{key.replace('_', '-')}" for key in keys} | {
        "`url`": "the URL",
        "gateway.http": "--http",
        " or serving.token_env": "",
        "serving.token_file": "--token-file",
    }
    for key, flag in flags.items():
        message = message.replace(key, flag)
    return message
