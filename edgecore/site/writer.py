"""Writes the commented site file in which only the sensors' addresses are left to fill in."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from edgecore import InputError, Model, Scenario
from edgecore.common.durations import format_duration
from edgecore.common.files import write_atomically
from edgecore.site.reader import load_site
from edgecore.site.settings import SITE_VERSION
from edgecore.site.toml_text import key, value

_HEAD = """\
# Written by `edgecore fit`. Give each sensor an address, then:
#   edgecore check site.toml     reads each sensor once
#   edgecore run site.toml       runs the gateway
version = {version}

[gateway]
slot = {slot}  # may be changed: the model is rescaled to it
policy = {policy}  # or a .tflite file from `edgecore train site.toml`
model = {model}
polls_per_slot = {polls!r}  # a poll takes its sensor's cost from this allowance
{burst}http = "127.0.0.1:8080"

# Needed if any sensor speaks MQTT:
# [mqtt]
# url = "mqtt://127.0.0.1:1883"

# Each sensor needs one address, such as:
#   mqtt = {{ request = "cmnd/a/Status", payload = "10", reply = "stat/a/STATUS10", value = "a.b" }}
#   mqtt = {{ preset = "zigbee2mqtt", device = "kitchen", value = "temperature" }}
#   mqtt = {{ topic = "home/kitchen/temperature" }}
#   modbus = {{ url = "tcp://127.0.0.1:502", unit = 1, input_register = 0, type = "float32" }}
# Under [devices], the table has the address and each quantity its `value` or its register.
# It may also list its error values:
#   invalid = [85, -127]
# The model knows the sensors by their names. To rename one, give it:
#   was = "its old name"
"""

_CLIENTS = """
# A weight multiplies the client's squared error. These were divided by round robin's error on the
# log, so that clients in different units count equally. Double one to make it count twice as much.
# `tolerance = 0.5` saves polls while the client's interval stays within ±0.5.
"""


def _device_lines(model: Model, device: str, cost: float) -> Iterator[str]:
    sensors = [model.sensors[sensor] for sensor in model.device_sensors[device]]
    is_plain = sensors == [device]
    yield f"[{'sensors' if is_plain else 'devices'}.{key(device)}]"
    yield "# mqtt = { … } or modbus = { … }"
    if cost != 1:
        yield f"cost = {cost!r}"
    for sensor in sensors:
        kind = model.kinds.get(model.kind_names.get(sensor, ""))
        unit = f"unit = {value(kind.unit)}" if kind and kind.unit else ""
        if not is_plain:
            quantity = key(sensor.removeprefix(f"{device}."))
            yield f"quantities.{quantity} = {{{f' {unit} ' if unit else ''}}}"
        elif unit:
            yield unit
    yield ""


def site_text(scenario: Scenario, policy: str, model_file: str) -> str:
    """The site file for `scenario`, whose model is kept beside it as `model_file`."""
    model = scenario.model
    lines = [
        _HEAD.format(
            version=SITE_VERSION,
            slot=value(format_duration(model.step or 1.0)),
            policy=value(policy),
            model=value(model_file),
            polls=float(scenario.polls_per_slot),
            burst="" if scenario.burst is None else f"burst = {scenario.burst!r}\n",
        )
    ]
    for name, cost in zip(model.device_sensors, scenario.costs.tolist(), strict=True):
        lines += _device_lines(model, name, cost)
    lines.append(_CLIENTS.lstrip())
    for client in scenario.clients:
        lines += [f"[clients.{key(client.name)}]", f"query = {value(client.text)}"]
        lines += [f"unit = {value(client.unit)}"] if client.unit else []
        lines.append(f"weight = {float(client.weight)!r}")
        lines += [f"tolerance = {float(client.tolerance)!r}", ""] if client.tolerance else [""]
    return "\n".join(lines)


def _in_use(path: Path) -> bool:
    try:
        return any(device.protocol for device in load_site(path).devices)
    except InputError:
        return True  # half edited


def write_site(folder: Path, scenario: Scenario, policy: str) -> tuple[Path, Path]:
    """Writes the site file and the model, and returns their paths.

    A site.toml that has addresses stays, and the new one goes beside it. Whatever is replaced is
    kept as NAME.previous.
    """
    folder.mkdir(parents=True, exist_ok=True)
    site, model = folder / "site.toml", folder / "model.json"
    if site.exists() and _in_use(site):
        site = folder / "site.fitted.toml"
    for path in filter(Path.exists, (site, model)):
        shutil.copyfile(path, path.with_name(f"{path.name}.previous"))
    scenario.model.save(model)
    write_atomically(site, site_text(scenario, policy, model.name).encode())
    return site, model
