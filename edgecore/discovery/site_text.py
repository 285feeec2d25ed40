"""The commented site file of a proposal, and the template for a site with nothing found."""

from collections.abc import Iterator, Mapping
from typing import Any

from edgecore.discovery.proposal import PERIOD, Device, Proposal
from edgecore.site.settings import SITE_VERSION
from edgecore.site.toml_text import comment, key, value

_HEAD = """\
# Written by `edgecore init`. It needs no log: the gateway learns the site from its own polls.
#   edgecore check site.toml     reads each sensor once
#   edgecore run site.toml       runs the gateway, and prints its page's address
version = {version}

[gateway]
slot = "{slot}"  # the time from one poll to the next; longer spares batteries and radios
polls_per_slot = {polls}
http = "127.0.0.1:8080"
"""

_CLIENTS = f"""\
# The polls serve these questions, each asked every {PERIOD} slots. Delete those that nobody needs.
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
    if first_topic := next(iter(quantities.values())).keys.get("topic"):
        address = {"topic": first_topic} | address
    yield f"[devices.{key(name)}]"
    yield f"{source.protocol} = {value(address)}"
    for label, quantity in quantities.items():
        keys = {k: v for k, v in quantity.keys.items() if k != "topic" or len(topics) > 1}
        note = f"  {comment(quantity.note)}" if quantity.note else ""
        yield f"quantities.{key(label)} = {value(keys)}{note}"
    if device.left_out:
        yield comment(
            "Left out: " + ", ".join(f"{k} ({why})" for k, why in device.left_out.items())
        )
    yield ""


def _client_lines(clients: Mapping[str, str]) -> Iterator[str]:
    yield _CLIENTS
    for name, query in clients.items():
        yield from (f"[clients.{key(name)}]", f"query = {value(query)}", "")


def site_text(proposal: Proposal, broker: Mapping[str, Any] | None) -> str:
    lines = [_HEAD.format(version=SITE_VERSION, slot=proposal.slot, polls=proposal.polls_per_slot)]
    if broker:
        lines += ["[mqtt]", *(f"{name} = {value(each)}" for name, each in broker.items()), ""]
    for name, device in proposal.devices.items():
        lines += _device_lines(name, device)
    return "\n".join([*lines, *_client_lines(proposal.clients)])


def template_text() -> str:
    head = _HEAD.format(version=SITE_VERSION, slot="1s", polls=1)
    clients = {"highest_temperature": f"max of *.temperature every {PERIOD}"}
    return "\n".join([head, _EXAMPLES, *_client_lines(clients)])
