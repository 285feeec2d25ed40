"""Uplinks from ChirpStack and The Things Stack. Only what their codec decoded is a reading."""

import dataclasses
from collections.abc import Iterator

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.plain import document_signals
from edgecore.discovery.signals import Signal, Source, preset_source, table_at, text_at
from edgecore.links.payloads import Path

_CHIRPSTACK = r"(.+/)?application/([^/]+)/device/([^/]+)/event/([^/]+)"
_THINGS_STACK = r"(.+/)?v3/([^/]+)/devices/([^/]+)/(.+)"
_RADIO_GATEWAYS = r"(.+/)?gateway/[0-9a-f]{16}/(event|state)/[^/]+"


def find(heard: Heard) -> Iterator[Signal]:
    list(take(heard, _RADIO_GATEWAYS))
    for preset, server, pattern, decoded in (
        ("chirpstack", "ChirpStack", _CHIRPSTACK, ("object",)),
        ("ttn", "The Things Stack", _THINGS_STACK, ("uplink_message", "decoded_payload")),
    ):
        for found, messages in take(heard, pattern):
            bridged_under, application, device, event = found.groups()
            if event != "up":
                continue
            keys = {"topic": found[0]} if bridged_under or device != device.lower() else {}
            source = preset_source(preset, device, server, application=application, **keys)
            name = text_at(table_at(messages[-1], "deviceInfo"), "deviceName") or device
            yield from _decoded(dataclasses.replace(source, name=name), messages, decoded)


def _decoded(source: Source, uplinks: list[object], decoded: Path) -> Iterator[Signal]:
    payloads = [payload for each in uplinks if (payload := table_at(each, *decoded))]
    if not payloads:
        yield Signal(source, {"value": "uplink"}, "its uplinks", flaw="no codec decodes them")
    # The preset takes a path that starts like its own for a whole one.
    is_ambiguous = any(decoded[0] in each for each in payloads)
    for signal in document_signals(source, payloads):
        whole = {"value": ".".join([*decoded, signal.keys["value"]])}
        yield dataclasses.replace(signal, keys=whole) if is_ambiguous else signal
