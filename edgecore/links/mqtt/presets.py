"""The topics and paths of well-known firmware, and a sensor's own keys laid over them."""

import base64
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from edgecore.links.mqtt.settings import Downlink, MqttAddress
from edgecore.links.payloads import Path, parse, split_path


@dataclass(frozen=True)
class Route:
    """The topics of one sensor, and where its number is in their messages."""

    request: str | None = None
    payload: str = ""
    reply: str | None = None
    reply_path: Path = ()
    id_path: Path = ()
    topic: str | None = None
    topic_path: Path = ()
    stamp_path: Path = ()
    match: Mapping[Path, object] = field(default_factory=dict)
    availability: str | None = None
    cached: bool | None = None
    measures_every: str = "0s"
    shortest_timeout: float = 0.5  # seconds, of the default
    key_payloads: Mapping[str, str] = field(default_factory=dict)  # if it is asked key by key
    silence_hint: str | None = None  # the likely cause, if nothing ever comes


def _tasmota(address: MqttAddress, value: Path, _: Sequence[Path]) -> Route:
    value = value[1:] if value[0] == "StatusSNS" else value
    return Route(
        request=f"cmnd/{address.device}/Status",
        payload="10",
        reply=f"stat/{address.device}/STATUS10",
        reply_path=("StatusSNS", *value),
        topic=f"tele/{address.device}/SENSOR",
        topic_path=value,
        availability=f"tele/{address.device}/LWT",
        cached=False,
        measures_every="2s",
    )


def _shelly(address: MqttAddress, value: Path, _: Sequence[Path]) -> Route:
    source = f"edgecore-rpc/{address.device}"
    return Route(
        request=f"{address.device}/rpc",
        payload=f'{{"id":{{id}},"src":{json.dumps(source)},"method":"Shelly.GetStatus"}}',
        reply=f"{source}/rpc",
        reply_path=("result", *value),
        id_path=("id",),
        topic=f"{address.device}/events/rpc",
        topic_path=("params", *value),
        # One that runs on batteries is offline between its reports.
        availability=None if address.push_only else f"{address.device}/online",
        cached=False,
    )


def _zigbee2mqtt(address: MqttAddress, value: Path, all_values: Sequence[Path]) -> Route:
    state = f"zigbee2mqtt/{address.device}"
    keys = {each[0]: "" for each in all_values}
    asked = keys if address.payload is None else parse(address.payload.encode())
    asked = asked if isinstance(asked, dict) else {}
    return Route(
        request=f"{state}/get",
        payload=json.dumps(keys),
        key_payloads={key: json.dumps({key: asked[key]}) for key in keys if key in asked},
        reply=state,
        reply_path=value,
        topic=state,
        topic_path=value,
        availability=f"{state}/availability",
        cached=True,
    )


def _esphome(address: MqttAddress, value: Path, _: Sequence[Path]) -> Route:
    # ESPHome has no request of its own. One made with `on_message` is answered on this topic,
    # and only after the measurement, which takes a DS18B20 750 ms.
    state = f"{address.device}/sensor/{'.'.join(value)}/state"
    return Route(
        reply=state, topic=state, availability=f"{address.device}/status", shortest_timeout=2.0
    )


def _chirpstack(address: MqttAddress, value: Path, _: Sequence[Path]) -> Route:
    eui = (address.device or "").lower()
    root = f"application/{address.application}/device/{eui}"
    route = _uplinks(f"{root}/event/up", ("object",), value, "time")
    if not re.fullmatch(r"[0-9a-f-]{36}|\d+", address.application or ""):
        hint = "`application` must be the id that ChirpStack shows, and not the name"
        route = replace(route, silence_hint=hint)
    if (downlink := address.downlink) is None:
        return route
    command = {"devEui": eui, "confirmed": False, "fPort": downlink.port, "data": _base64(downlink)}
    return replace(route, request=f"{root}/command/down", payload=json.dumps(command))


def _things_stack(address: MqttAddress, value: Path, _: Sequence[Path]) -> Route:
    root = f"v3/{address.application}/devices/{address.device}"
    route = _uplinks(f"{root}/up", ("uplink_message", "decoded_payload"), value, "received_at")
    application, has_tenant, _tenant = (address.application or "").partition("@")
    hint = (
        f'the open-source server has no tenants: there, write application = "{application}"'
        if has_tenant
        else "hosted servers add the tenant to their topics: on The Things Network, "
        f'write application = "{application}@ttn"'
    )
    route = replace(route, silence_hint=hint)
    if (downlink := address.downlink) is None:
        return route
    # Pushed, since replacing the queue would throw away the owner's other commands.
    queued = {"f_port": downlink.port, "frm_payload": _base64(downlink), "priority": "NORMAL"}
    return replace(route, request=f"{root}/down/push", payload=json.dumps({"downlinks": [queued]}))


def _uplinks(topic: str, decoded: Path, value: Path, stamp: str) -> Route:
    path = value if value[0] == decoded[0] else (*decoded, *value)
    return Route(
        reply=topic,
        reply_path=path,
        topic=topic,
        topic_path=path,
        stamp_path=(stamp,),
        cached=False,
        shortest_timeout=30.0,
    )


def _base64(downlink: Downlink) -> str:
    return base64.b64encode(bytes.fromhex(downlink.hex)).decode()


_PRESETS: dict[str, Callable[[MqttAddress, Path, Sequence[Path]], Route]] = {
    "tasmota": _tasmota,
    "shelly": _shelly,
    "zigbee2mqtt": _zigbee2mqtt,
    "esphome": _esphome,
    "chirpstack": _chirpstack,
    "ttn": _things_stack,
}


def _fields(table: Mapping[str, object], above: Path = ()) -> Iterator[tuple[Path, object]]:
    for key, item in table.items():
        path = above + split_path(key)
        yield from _fields(item, path) if isinstance(item, dict) else [(path, item)]


def route_to(address: MqttAddress, all_values: Sequence[Path] = ()) -> Route:
    """`all_values` are the paths of all that its device is asked for, if that is more."""
    value = split_path(address.value)
    if address.preset:
        route = _PRESETS[address.preset](address, value, all_values or [value])
    else:
        route = Route(reply_path=value, topic_path=value)
    topic = address.topic or route.topic
    reply = address.reply or (topic if route.reply == route.topic else route.reply)
    availability = route.availability if address.availability is True else address.availability
    route = replace(
        route,
        request=address.request or route.request,
        payload=route.payload if address.payload is None else address.payload,
        reply=reply,
        id_path=split_path(address.id) or route.id_path,
        topic=topic,
        stamp_path=split_path(address.stamp) or route.stamp_path,
        match=dict(_fields(address.match)),
        availability=availability or None,
        cached=route.cached if address.cached is None else address.cached,
        measures_every=address.measures_every or route.measures_every,
    )
    if route.reply != route.topic:  # the reply is not the bridge's cache
        route = replace(route, key_payloads={})
    if address.push_only or not route.request:
        return replace(route, request=None, reply=None, topic=topic or reply)
    return route
