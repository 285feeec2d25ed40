"""edgecore inspect"""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edgecore.cli.log_options import NO_LOG_FLAGS, LogFlags
from edgecore.cli.output import JsonFlag, print_json, print_table, printable
from edgecore.common.durations import format_duration

if TYPE_CHECKING:
    from edgecore.logs import Log


def inspect(*logs: Path, reading: LogFlags = NO_LOG_FLAGS, as_json: JsonFlag = False) -> None:
    """Show what a sensor log holds, and what was left out.

    Example: edgecore inspect examples/greenhouse.csv --columns 'bench*'

    Parameters
    ----------
    logs
        Files or folders: CSV and other text, JSON, workbooks, Parquet or SQLite, packed or not.
    """
    report = _report(reading.read(logs))
    if as_json:
        print_json(report)
    else:
        _print_report(report)


def _report(log: "Log") -> dict[str, Any]:
    import numpy as np

    from edgecore.logs.devices import devices_of, look_like_devices, with_device_names
    from edgecore.logs.log import iso_time
    from edgecore.logs.stuck import stuck_stretches

    first, last = log.period or (0, log.step * (len(log.values) - 1))
    filled = np.mean(~np.isnan(log.values), axis=0)
    dotted = with_device_names(log).names
    devices = devices_of(dotted) if look_like_devices(dotted) else {}
    return {
        "sensors": [
            {
                "name": sensor.name,
                "readings": sensor.readings,
                "min": sensor.min,
                "max": sensor.max,
                "unit": sensor.unit,
                "filled": share,
            }
            for sensor, share in zip(log.sensors, filled, strict=True)
        ],
        "start": iso_time(first, log.zone),
        "end": iso_time(last, log.zone),
        "step": log.step,
        "rows": len(log.values),
        "dated": log.start is not None,
        "devices": {name: [dotted[n] for n in columns] for name, columns in devices.items()},
        "stuck": [
            {
                "sensor": log.names[stretch.column],
                "value": stretch.value,
                "start": log.iso(stretch.first),
                "end": log.iso(stretch.stop - 1),
            }
            for stretch in stuck_stretches(log.values)
        ],
        "understood": log.understood,
        "left_out": [asdict(item) for item in log.left_out],
        "warnings": log.warnings,
    }


def _print_report(report: dict[str, Any]) -> None:
    period = f"from {report['start']} to {report['end']}" if report["dated"] else "with no dates"
    print(f"{report['rows']:,} rows, {format_duration(report['step'])} apart, {period}\n")
    print_table(
        ["sensor", "readings", "min", "max", "unit", "rows filled"],
        (
            (
                *(sensor["name"], f"{sensor['readings']:,}"),
                *(f"{sensor['min']:.6g}", f"{sensor['max']:.6g}"),
                *(sensor["unit"], f"{sensor['filled']:.0%}"),
            )
            for sensor in report["sensors"]
        ),
    )
    left_out = [f"{item['what']}: {item['reason']}" for item in report["left_out"]]
    for title, lines in (("Understood", report["understood"]), ("Left out", left_out)):
        if lines:
            print(f"\n{title}", *(f"  {printable(line)}" for line in lines), sep="\n")
    if devices := report["devices"]:
        print(
            f"\nThe sensors look like the quantities of {len(devices):,} devices. If one poll "
            "returns all of a device's, give --devices to fit and replay."
        )
