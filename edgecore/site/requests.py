"""What the engine polls: whole devices, or under `polls_per_slot = "auto"` their requests."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from edgecore.links.devices import Device
from edgecore.links.link import GUESSED_SECONDS
from edgecore.links.link_set import requests_of


class Part(NamedTuple):
    """One of the engine's devices."""

    name: str
    device: Device
    sensors: tuple[str, ...]  # the disabled ones too
    request: int | None  # its number on the device's link; None for a whole poll
    link: str | None  # whose time it takes; None if it is never polled
    seconds: float  # a first guess
    sends: int  # the requests that it puts on the wire


def list_parts(devices: Sequence[Device], *, split: bool) -> Iterator[Part]:
    """A device with a budget of polls stays whole, since a part of it would cost a whole poll."""
    taken = {device.name for device in devices}
    for device in devices:
        names = tuple(sensor.name for sensor in device.sensors)
        if not (requests := requests_of(device)):
            # One with no address can still be replayed.
            link = device.name if device.enabled and not device.push_only else None
            yield Part(device.name, device, names, None, link, GUESSED_SECONDS, 1)
        elif len(requests) == 1 or not split or device.poll_gap:
            seconds, sends = sum(r.seconds for r in requests), sum(r.sends for r in requests)
            number = 0 if split and len(requests) == 1 else None
            yield Part(device.name, device, names, number, requests[0].link, seconds, sends)
        else:
            unread = tuple(sensor.name for sensor in device.sensors if not sensor.enabled)
            for number, each in enumerate(requests):
                name = request_name(each.sensors[0])
                while name in taken:
                    name += "'"
                own = each.sensors + unread * (number == 0)
                yield Part(name, device, own, number, each.link, each.seconds, each.sends)


def request_name(first_sensor: str) -> str:
    return f"{first_sensor}…"


def earlier_part_names(
    devices: Sequence[Device], parts: Iterable[Part]
) -> dict[str, tuple[str, ...]]:
    """What each device or part may have been called, as a part or whole."""
    found = {
        device.name: (
            *filter(None, [device.was]),
            *(request_name(sensor.name) for sensor in device.sensors),
        )
        for device in devices
    }
    sensors = {sensor.name: sensor for device in devices for sensor in device.sensors}
    for part in parts:
        if part.name != part.device.name:
            own = map(sensors.__getitem__, part.sensors)
            names = (request_name(name) for sensor in own for name in (sensor.name, *sensor.was))
            found[part.name] = (*names, part.device.name, *filter(None, [part.device.was]))
    return found
