"""The commented site file of a proposal, and the example for a site with nothing found."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from edgecore.common.tables import MAX_FILE_BYTES
from edgecore.discovery.families import Family
from edgecore.discovery.listening import NARROW_THE_SEARCH
from edgecore.discovery.proposal import PERIOD, Device, Proposal
from edgecore.errors import InputError, first_few
from edgecore.model.factors import MOST_SENSORS
from edgecore.queries.clients import DEFAULT_QUERY
from edgecore.site.settings import SITE_VERSION
from edgecore.site.templates.repeats import PLACEHOLDER, range_text
from edgecore.site.toml_text import comment, key, value

_MOST_LEFT_OUT = 200  # devices that comments name
_COMMENT_WIDTH = 98

_HEAD = """\
# Written by `edgecore init`. It needs no log: the gateway learns the site from its own polls.
#   edgecore check site.toml     reads each sensor once
#   edgecore run site.toml       runs the gateway, and prints its page's address
version = {version}

[gateway]
slot = "{slot}"  # the time from one poll to the next; longer spares batteries and radios
polls_per_slot = "auto"  # as many as each link has time for
http = "127.0.0.1:8080"
"""

_CLIENTS = f"""\
# The polls serve these questions. Delete those that nobody needs. "each" keeps every point fresh,
# and finds by itself which need many polls. "every {PERIOD}" is in slots.
# Others: "min", "median", "variance", "count 18..24 of *.temperature every 1min"."""

_EXAMPLES = """\
# Put your own devices in place of these. `edgecore init --mqtt URL` finds those on a broker.
[mqtt]
url = "mqtt://127.0.0.1:1883"

[devices.kitchen]
mqtt = { preset = "tasmota", device = "kitchen" }
quantities.temperature = { value = "AM2301.Temperature", unit = "°C", valid = [-40, 80] }

[devices.cellar]
modbus = { url = "tcp://127.0.0.1:502", unit = 1 }
quantities.temperature = { input_register = 0, type = "int16", scale = 0.1, unit = "°C" }

[devices.attic]
http = { url = "http://127.0.0.1:8081/status" }
quantities.temperature = { value = "sensors[0].celsius", unit = "°C" }
"""


def _device_lines(name: str, device: Device) -> Iterator[str]:
    source = device.source
    pushes = "" if device.is_polled else "It pushes its readings, and is never polled."
    if about := " ".join(filter(None, [source.firmware and f"{source.firmware}.", pushes])):
        yield comment(about)
    address, quantities = dict(source.address), device.quantities
    topics = {quantity.keys.get("topic") for quantity in quantities.values()}
    is_shared = len(topics) == 1 and "preset" not in address
    if "preset" not in address and source.protocol == "mqtt":
        address = {"topic": next(iter(quantities.values())).keys["topic"]} | address
    yield f"[devices.{key(name)}]"
    yield f"{source.protocol} = {value(address)}"
    for label, quantity in quantities.items():
        keys = {k: v for k, v in quantity.keys.items() if k != "topic" or not is_shared}
        note = f"  {comment(quantity.note)}" if quantity.note else ""
        yield f"quantities.{key(label)} = {value(keys)}{note}"
    if device.left_out:
        yield from _comment_lines(f"Left out: {reasons(device)}")
    yield ""


def _family_lines(name: str, family: Family, own_template: str) -> Iterator[str]:
    kind = family.kind
    template = kind.shipped or own_template
    if kind.shipped:
        yield from _comment_lines(f"{kind.title}. Its template has {', '.join(kind.quantities)}.")
    else:
        yield from _comment_lines(" ".join([f"{kind.title}." * bool(kind.title), *kind.notes]))
        yield f"[templates.{key(template)}]"
        yield from (f"quantities.{key(n)} = {value(keys)}" for n, keys in kind.quantities.items())
        yield ""
    yield from (f"[devices.{key(name)}]", f"template = {value(template)}")
    if family.is_range:
        yield f"repeat = {value(range_text(family.units))}"
    unit = PLACEHOLDER if family.is_range else family.units[0]
    yield from (f"modbus = {value({**family.address, 'unit': unit})}", "")


def reasons(device: Device) -> str:
    listed = (f"{label[:60]} ({why})" for label, why in device.left_out.items())
    return first_few(listed, 20)


def _comment_lines(text: str) -> Iterator[str]:
    return map(comment, textwrap.wrap(text, _COMMENT_WIDTH, break_on_hyphens=False))


def _left_out_lines(devices: Sequence[Device]) -> Iterator[str]:
    for device in devices[:_MOST_LEFT_OUT]:
        yield from _comment_lines(f"Left out, of {device.source.name[:100]}: {reasons(device)}")
    if more := len(devices[_MOST_LEFT_OUT:]):
        yield comment(f"Left out: all of {more:,} more devices.")
    if devices:
        yield ""


def _client_lines(clients: Mapping[str, str]) -> Iterator[str]:
    yield _CLIENTS
    for name, query in clients.items():
        yield from (f"[clients.{key(name)}]", f"query = {value(query)}", "")


def site_text(proposal: Proposal, broker: Mapping[str, Any] | None) -> str:
    lines = [_HEAD.format(version=SITE_VERSION, slot=proposal.slot)]
    if broker:
        lines += ["[mqtt]", *(f"{name} = {value(each)}" for name, each in broker.items()), ""]
    for name, device in proposal.devices.items():
        lines += () if device.family else _device_lines(name, device)
    for number, (name, family) in enumerate(proposal.families.items(), 1):
        lines += _family_lines(name, family, f"{family.kind.role}_type_{number}")
    for note in proposal.notes:
        lines += [*_comment_lines(f"Left out, {note}"), ""]
    lines += _left_out_lines(proposal.left_out)
    text = "\n".join([*lines, *_client_lines(proposal.clients)])
    _check_size(proposal, len(text.encode()))
    return text


def _check_size(proposal: Proposal, size: int) -> None:
    sensors = sum(len(device.quantities) for device in proposal.devices.values())
    if sensors > MOST_SENSORS or size > MAX_FILE_BYTES:
        raise InputError(
            f"found {len(proposal.devices):,} devices with {sensors:,} sensors, and a site takes "
            f"at most {MOST_SENSORS:,} sensors in a file of {MAX_FILE_BYTES >> 20} MB, so nothing "
            f"is written: {NARROW_THE_SEARCH}"
        )


def example_text() -> str:
    head = _HEAD.format(version=SITE_VERSION, slot="1s", polls=1)
    clients = {"each": DEFAULT_QUERY, "highest_temperature": f"max of *.temperature every {PERIOD}"}
    return "\n".join([head, _EXAMPLES, *_client_lines(clients)])
