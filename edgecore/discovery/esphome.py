"""ESPHome's nodes. They take no request unless their YAML adds one, so they only push."""

from collections.abc import Iterator

from edgecore.discovery.listening import Heard, take
from edgecore.discovery.signals import Signal, preset_source, samples_by_path

FIRMWARE = "ESPHome"


def find(heard: Heard) -> Iterator[Signal]:
    for found, messages in take(heard, r"([^/]+)/(sensor|binary_sensor|switch)/([^/]+)/state"):
        node, component, name = found.groups()
        if samples := samples_by_path(messages).get(()):
            source = preset_source("esphome", node, FIRMWARE)
            signal = Signal(source, {"value": name}, name, samples=samples)
            yield signal if component == "sensor" else signal.pushed_on(found[0])
