"""`edgecore init`: a site file from a broker's or a bus's address."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecore.cli.client_options import Texts
from edgecore.cli.output import print_table, printable
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError, first_few

if TYPE_CHECKING:
    from edgecore.discovery.families import Findings
    from edgecore.discovery.proposal import Proposal
    from edgecore.discovery.signals import Signal

_MOST_ROWS = 200
_MOST_READINGS = 40  # that are shown


def init(
    *,
    out: Path,
    mqtt: str | None = None,
    wait: str = "10s",
    username: str | None = None,
    password_env: str | None = None,
    ca_file: Path | None = None,
    topic: Texts = None,
    http: Texts = None,
    modbus: Texts = None,
) -> None:
    """Find the devices on a broker or a bus, and write a site file that runs as it stands.

    It only listens and reads, and overwrites no file. With no address it writes an example.

    Example: edgecore init --mqtt mqtt://127.0.0.1:1883 --out site

    Parameters
    ----------
    out
        The folder for site.toml.
    mqtt
        The broker to listen to.
    wait
        How long to listen. A device is found if it reports in that time, or has a retained message.
    username
        The name to log in to the broker with.
    password_env
        The variable that holds its password.
    ca_file
        The CAs to trust for an mqtts:// broker.
    topic
        Find only the devices that report on this filter, such as 'tele/#'. Repeatable.
    http
        URL or NAME=URL: a page of JSON or a bare number, which is read once. Repeatable.
    modbus
        A register, as 'cellar.temperature=tcp://HOST:502?unit=2&input_register=0', or units
        to try, as 'rtu:///dev/ttyUSB0?unit=1-40'. Repeatable.
    """
    import asyncio

    from edgecore.discovery.proposal import propose
    from edgecore.discovery.site_text import example_text, reasons, site_text

    path, seconds = out / "site.toml", parse_duration(wait)
    _check_free(path)
    trusted = ca_file and str(ca_file.absolute())
    given = {"url": mqtt, "username": username, "password_env": password_env, "ca_file": trusted}
    broker = {key: value for key, value in given.items() if value is not None}
    if (broker or topic) and mqtt is None:
        raise InputError(
            "--username, --password-env, --ca-file and --topic are for the broker: add --mqtt"
        )
    if not (broker or http or modbus):
        _write(path, example_text())
        print(printable(f"Wrote an example to {path}. Put your devices in it, then check it."))
        return
    finding = _find(broker, seconds, topic or ["#"], http or [], modbus or [])
    proposal = propose(*asyncio.run(finding))
    if not proposal.devices:
        left_out = (f"of {each.source.name[:100]}: {reasons(each)}" for each in proposal.left_out)
        why = f". Left out, {first_few(left_out, 3, '; ')}" if proposal.left_out else ""
        raise InputError(
            f"no device gave a measurement{f' in {wait}' if mqtt else ''}, so nothing is written. "
            "Many report only every five minutes: try --wait 6min, or leave the addresses out "
            f"for an example{printable(why)}"
        )
    _write(path, site_text(proposal, broker))
    _print_devices(proposal)
    for note in proposal.notes:
        print(printable(f"Left out, {note}"))
    if modbus:
        _try_registers(path)
    print(printable(f"Wrote {path}. Next: edgecore run {path}"))


async def _find(
    broker: dict[str, Any],
    seconds: float,
    filters: list[str],
    pages: list[str],
    registers: list[str],
) -> "tuple[list[Signal], list[Findings]]":
    from edgecore.discovery import addresses, listening, topics
    from edgecore.links.mqtt.settings import MqttSettings

    for each in filters:
        if not listening.is_filter(each):
            raise InputError(
                f"--topic {each[:80]!r} is no topic filter: + stands for one whole level, "
                "and # for the rest, as in 'tele/+/SENSOR' or 'zigbee2mqtt/#'"
            )
    settings = MqttSettings(**broker) if broker else None
    signals, findings = await _find_on_buses(registers)
    for given in pages:
        signals += await addresses.http_signals(given)
    if settings:
        print(printable(f"Listening to {settings.url} for {seconds:g} s."), file=sys.stderr)
        heard, is_whole = await listening.listen(settings, seconds, filters)
        if not is_whole:
            cure = listening.NARROW_THE_SEARCH
            print(f"warning: too much came, and some topics were missed: {cure}", file=sys.stderr)
        signals += topics.signals_in(heard, filters)
    return signals, findings


async def _find_on_buses(registers: list[str]) -> "tuple[list[Signal], list[Findings]]":
    from edgecore.discovery.addresses import modbus_argument, modbus_signal
    from edgecore.discovery.unit_scan import scans_of, try_units, wants_scan

    arguments = [modbus_argument(given) for given in registers]
    signals, findings = [modbus_signal(each) for each in arguments if not wants_scan(each)], []
    for scan in scans_of([each for each in arguments if wants_scan(each)]):
        if scan.is_range:
            print(
                printable(f"Trying {len(scan.units)} units of {scan.bus['url']}."), file=sys.stderr
            )
        findings.append(await try_units(scan))
        signals += () if findings[-1].families else map(modbus_signal, scan.arguments)
    return signals, findings


def _check_free(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"{path} exists, and is left as it is: give another --out")
    if path.parent.exists() and not path.parent.is_dir():
        raise InputError(f"--out {path.parent}: name a folder, not a file")


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _print_devices(proposal: "Proposal") -> None:
    rows = [
        (
            name,
            each.source.firmware or each.source.protocol,
            "polled" if each.is_polled else "pushes",
            ", ".join(each.quantities),
        )
        for name, each in list(proposal.devices.items())[:_MOST_ROWS]
    ]
    print_table(("device", "speaks", "readings", "quantities"), rows)
    if more := len(proposal.devices) - len(rows):
        print(f"The file has {more:,} more devices.")


def _try_registers(path: Path) -> None:
    import asyncio

    from edgecore.links.check import check_devices
    from edgecore.site import load_site

    site = load_site(path)
    devices = [device for device in site.devices if device.protocol == "modbus"]
    slot = site.gateway.slot_seconds
    reads = check_devices(devices, None, expected={}, slot=slot, folder=site.folder, patience=5)
    checks = asyncio.run(reads).sensors
    good = [each for each in checks if each.ok]
    for each in good[:_MOST_READINGS]:
        print(printable(f"{each.name} reads {each.value:g}. {each.note or ''}".strip()))
    if more := len(good[_MOST_READINGS:]):
        print(f"{more:,} more sensors gave a reading.")
    for each in (each for each in checks if not each.ok):
        print(printable(f"warning: {each.name}: {each.note}"), file=sys.stderr)
