"""`python -m edgecore.firmware_sim`: run a fleet, and write a site file that reaches it."""

import signal
import sys
from pathlib import Path
from typing import Annotated

from cyclopts import App, Parameter

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

from .device import PERFECT, Behaviour
from .fleet import Fleet, Protocol
from .sources import MARK, load_source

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
    out: Path,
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
        A scenario's name or .toml file, or a sensor log.
    out
        The folder for site.toml, which `edgecore run` takes as it is.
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
    site = out / "site.toml"
    _protect(site, out / "model.json")
    driver = load_source(
        source, columns or [], None if step is None else parse_duration(step), seed
    )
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
    stops = {signal.SIGINT, signal.SIGTERM}
    for each in stops:
        signal.signal(each, signal.default_int_handler)
    with fleet:
        out.mkdir(parents=True, exist_ok=True)
        driver.write_site(site, parse_duration(slot), fleet.site_tables())
        try:
            print(f"{len(fleet.names)} devices are up. Try: edgecore run {site}", flush=True)
            while True:
                signal.pause()
        except KeyboardInterrupt:
            print("transmissions  device")
            for name, count in fleet.transmissions().items():
                print(f"{count:13}  {name!r}")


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
