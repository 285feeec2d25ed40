"""`python -m edgecore.firmware_sim`: run devices, and write a site file that reaches them."""

import re
import signal
import sys
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from cyclopts import App, Parameter

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

from .device import PERFECT, Behaviour
from .fleet import Fleet, Protocol
from .serial_link import serial_link
from .sources import MARK, Source, load_source
from .timed_bus import TimedBus
from .wires import Dongle, SerialLine

app = App(
    name="python -m edgecore.firmware_sim",
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)


@app.default
def run_fleet(
    source: str,
    *,
    out: Path | None = None,
    devices: bool = False,
    protocol: Protocol = "modbus-tcp",
    broker: str | None = None,
    port: int = 0,
    slot: str = "1s",
    columns: list[str] | None = None,
    step: str | None = None,
    seed: int = 0,
    behaviour: Annotated[Behaviour, Parameter(name="*", group="Faults")] = PERFECT,
) -> None:
    """Run simulated sensor devices until Ctrl-C.

    Example: python -m edgecore.firmware_sim periodic --out sim --loss 0.05

    Parameters
    ----------
    source
        `rooms` or `meters`, which are made up, a scenario's name or .toml file, or a sensor log.
    out
        A folder to write site.toml into, which `edgecore run` takes as it is.
    devices
        Sensors are named DEVICE.QUANTITY, and a poll returns all of a device's.
    protocol
        Modbus, HTTP, BACnet, or the kind of MQTT firmware.
    broker
        The broker's url, for MQTT devices.
    port
        The port on loopback, or BACnet's first. 0 takes a free one.
    slot
        How long each row of readings lasts.
    columns
        Keep only the log's sensors that match this glob. Repeatable.
    step
        The time between the log's rows, if it has no time column.
    seed
        The seed of a scenario's readings and of the faults.
    """
    driver = _load(source, out, columns, step, seed)
    fleet = Fleet(
        driver.readings,
        driver.names,
        devices=devices,
        protocol=protocol,
        behaviour=behaviour,
        slot=parse_duration(slot),
        broker=broker,
        port=port,
        seed=seed,
    )
    with fleet:
        _run_until_stopped(driver, out, parse_duration(slot), fleet)
        print("transmissions  device")
        for name, count in fleet.transmissions().items():
            print(f"{count:13}  {name!r}")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Playing:
    """What a bus or a dongle plays.

    Parameters
    ----------
    out
        A folder to write site.toml into, which `edgecore run` takes as it is.
    register
        QUANTITY=REGISTER, or QUANTITY=REGISTER:TYPE if it is no float32. Repeatable. Only these
        are served. Left out: all, side by side from 0; or for `meters`, voltage=0, power=0x34
        and energy=0x156.
    holding
        They are holding registers, and not input registers.
    slot
        How long each row of readings lasts.
    columns
        Keep only the log's sensors that match this glob. Repeatable.
    step
        The time between the log's rows, if it has no time column.
    """

    out: Path | None = None
    register: list[str] | None = None
    holding: bool = False
    slot: str = "1s"
    columns: list[str] | None = None
    step: str | None = None


_AS_IT_IS = Playing()


@app.command
def bus(
    log: str,
    *,
    playing: Playing = _AS_IT_IS,
    baud: int = 9600,
    turnaround: str = "25ms",
    most_registers: int = 125,
    link: Path | None = None,
) -> None:
    """Play a log on a Modbus RTU bus with real wire time, until Ctrl-C.

    Example: python -m edgecore.firmware_sim bus meters.csv --out sim --register power=0x34

    Parameters
    ----------
    log
        A sensor log, or `meters` for forty made-up ones. Each DEVICE of its names DEVICE.QUANTITY
        is a unit.
    baud
        Bits a second.
    turnaround
        The time from the end of a request to the start of its reply.
    most_registers
        A longer read is refused.
    link
        A path at which the serial port also appears, so that a site file can name it beforehand.
    """
    _play(log, playing, SerialLine(baud, parse_duration(turnaround), most_registers), link)


@app.command
def dongle(
    log: str,
    *,
    playing: Playing = _AS_IT_IS,
    request_time: str = "1s",
    most_registers: int = 10,
    port: int = 0,
) -> None:
    """Play a log behind a slow Modbus TCP dongle that takes one client, until Ctrl-C.

    Example: python -m edgecore.firmware_sim dongle inverter.csv --out sim

    Parameters
    ----------
    log
        A sensor log, or `meters` for forty made-up ones. Each DEVICE of its names DEVICE.QUANTITY
        is a unit.
    request_time
        How long each request takes.
    most_registers
        A longer read is refused.
    port
        The port on loopback. 0 takes a free one.
    """
    _play(log, playing, Dongle(parse_duration(request_time), most_registers, port))


def _play(log: str, playing: Playing, wire: SerialLine | Dongle, link: Path | None = None) -> None:
    driver = _load(log, playing.out, playing.columns, playing.step, seed=0)
    driver = replace(driver, scenario=None)  # its model has other names
    slot, table = parse_duration(playing.slot), "holding" if playing.holding else "input"
    quantities = dict.fromkeys(name.rpartition(".")[2] for name in driver.names)
    side_by_side = [f"{name}={2 * n}" for n, name in enumerate(quantities)]
    given = playing.register or driver.registers or side_by_side
    registers = dict(_register(each, f"{table}_register") for each in given)
    played = TimedBus(driver.readings, driver.names, wire, registers=registers, step=slot)
    with played, serial_link(link, Path(urlsplit(played.url).path)) if link else nullcontext():
        url = f"rtu://{link.absolute()}" if link else played.url
        began = datetime.fromtimestamp(time.time() - time.monotonic() + played.started_at, UTC)
        note = f" They are at {url}."
        note += f" The first row began at {began.isoformat(timespec='milliseconds')}."
        _run_until_stopped(driver, playing.out, slot, played, note)
        usage = played.usage()
        print(
            f"requests: {usage.requests}; busy: {usage.busy:.1f}s of {usage.elapsed:.1f}s; "
            f"clients refused: {usage.refused_clients}"
        )


def _register(text: str, key: str) -> tuple[str, dict[str, Any]]:
    if not (match := re.fullmatch(r"(.+)=(?:0[xX]([0-9a-fA-F]+)|([0-9]{1,9}))(?::(\w+))?", text)):
        raise InputError(f"--register is {text!r}: write it like power=0x34 or state=7:uint16")
    place = int(match[2], 16) if match[2] else int(match[3])
    return match[1], {key: place} | ({"type": match[4]} if match[4] else {})


def _load(
    source: str, out: Path | None, columns: list[str] | None, step: str | None, seed: int
) -> Source:
    if out:
        _protect(out / "site.toml", out / "model.json")
    return load_source(source, columns or [], None if step is None else parse_duration(step), seed)


def _run_until_stopped(
    driver: Source, out: Path | None, slot: float, devices: Fleet | TimedBus, note: str = ""
) -> None:
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.default_int_handler)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        driver.write_site(site := out / "site.toml", slot, devices.site_tables())
        note += f" Try: edgecore run {site}"
    with suppress(KeyboardInterrupt):
        print(f"{len(devices.names)} devices are up.{note}", flush=True)
        while True:
            signal.pause()


def _protect(site: Path, model: Path) -> None:
    """Only an earlier run's files are overwritten, never a real site's."""
    ours = site.exists() and site.read_bytes().startswith(MARK.encode())
    if not ours and (site.exists() or model.exists()):
        raise InputError(f"{site.parent} holds a site of its own: choose another --out")


if __name__ == "__main__":
    try:
        app()
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
