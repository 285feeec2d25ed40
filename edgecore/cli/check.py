import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from edgecore.cli.output import JsonFlag, print_json, print_table, printable
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore import Scenario
    from edgecore.links.check import SensorCheck
    from edgecore.links.devices import Device
    from edgecore.site.loads import LinkLoad

SENSOR_FAILED = 1
_MOST_LINKS = 10  # in the table; the fullest
_NOTABLE_LOAD = 0.25  # of a link that one device has to itself
_SPREADING_SLOTS = 64  # for a model that starts from a known state
_WIDENING = 5.0  # of a 90% interval, to about eight standard deviations


def check(
    site: Path | None = None,
    /,
    *,
    offline: bool = False,
    wait: str = "5s",
    schema: bool = False,
    json: JsonFlag = False,
) -> int:
    """Check a site file, and read each sensor once.

    Exits with 2 if the file has errors, and with 1 if a sensor or the broker did not answer.

    Example: edgecore check site.toml

    Parameters
    ----------
    site
        The site file.
    offline
        Check the file, the model and the policy, but read no sensor.
    wait
        How long to wait for a connection, or for a sensor that only pushes.
    schema
        Print the site file's JSON Schema instead.
    """
    if schema:
        from edgecore.site.settings import site_schema

        print_json(site_schema())
        return 0
    if site is None:
        raise InputError("name the site file, as in: edgecore check site.toml")
    return _check_site(site, None if offline else parse_duration(wait), json)


def _check_site(path: Path, patience: float | None, json: bool) -> int:
    import asyncio
    import logging

    import msgspec

    from edgecore.gateway.site_checks import load_runnable
    from edgecore.links.check import SiteCheck, check_devices
    from edgecore.site.loads import LinkLoads
    from edgecore.site.pools import pool_warnings
    from edgecore.site.promises import allowance_warning, promise_warnings

    site, scenario = load_runnable(path, policy_file=True, units=True)
    warnings = list(filter(None, [*promise_warnings(scenario), allowance_warning(scenario)]))
    result, meter = SiteCheck([], None), LinkLoads(site)
    if patience is not None:
        reads = check_devices(
            site.devices,
            site.mqtt,
            expected={} if site.cold else _expected_ranges(scenario),
            slot=site.gateway.slot_seconds,
            folder=site.folder,
            patience=patience,
            state=site.state_folder,
            quotas=site.limits,
            listen=meter.note,
        )
        logging.disable(logging.ERROR)  # the table says what the links would log
        try:
            result = asyncio.run(reads)
        finally:
            logging.disable(logging.NOTSET)
    loads = meter.loads()
    warnings += [*pool_warnings(site), *meter.warnings(loads)]
    if json:
        found = {"ok": result.ok, "cold": site.cold, **msgspec.to_builtins(result)}
        found["links"] = msgspec.to_builtins(loads)
        print_json(found | ({"warnings": warnings} if warnings else {}))
    else:
        print(printable(f"{path}: no errors{'; no model, so it starts cold' if site.cold else ''}"))
        for warning in warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)
        if rows := _rows(result.sensors, site.devices):
            print_table(("sensor", "result", "value", "note"), rows)
        if not site.schedules_requests:
            loads = [load for load in loads if load.devices > 1 or load.asked >= _NOTABLE_LOAD]
        if loads:
            print()
            print_table(("link", "devices", "load", "round"), _link_rows(loads[:_MOST_LINKS]))
        if result.broker_problem:
            print(printable(f"broker: {result.broker_problem}"), file=sys.stderr)
    return 0 if result.ok else SENSOR_FAILED


def _link_rows(loads: Sequence["LinkLoad"]) -> list[tuple[str, ...]]:
    from edgecore.site.loads import round_text

    return [
        (
            load.name,
            str(load.devices),
            f"{load.asked:.0%}",
            "about " * (not load.is_measured) + round_text(load.round_seconds),
        )
        for load in loads
    ]


def _rows(
    checks: Sequence["SensorCheck"], devices: Sequence["Device"]
) -> list[tuple[str | None, ...]]:
    """The sensors of one device that fail for one reason share a row."""
    device_of = {sensor.name: device.name for device in devices for sensor in device.sensors}
    alike: dict[object, list[SensorCheck]] = {}
    for each in checks:
        has_failed = not each.ok and each.value is None
        key = (device_of[each.name], each.note) if has_failed else each.name
        alike.setdefault(key, []).append(each)
    return [
        (
            first.name + f" and {len(others):,} more" * bool(others),
            "ok" if first.ok else "FAILED",
            _exactly(first.value),
            first.note,
        )
        for first, *others in alike.values()
    ]


def _expected_ranges(scenario: "Scenario") -> dict[str, tuple[float, float]]:
    """What the model expects of each quantity now, before any reading."""
    import numpy as np

    engine = scenario.engine("round-robin")
    for _ in range(_SPREADING_SLOTS):
        engine.advance()
    engine.set_time(time.time())
    state = engine.estimate("state")
    rows = np.column_stack([state.value, state.low, state.high]).tolist()
    return {
        name: (value - _WIDENING * (value - low), value + _WIDENING * (high - value))
        for name, (value, low, high) in zip(scenario.model.quantities, rows, strict=True)
        if low < high
    }


def _exactly(value: float | None) -> str | None:
    """With enough digits to hold against the device's own display."""
    return None if value is None else f"{value:.6g}"
