"""The `[mqtt]` table, and the address of a sensor behind the broker."""

import ssl
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import SplitResult

from msgspec import Meta, Struct, field

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.links.credentials import read_secret, tls_context
from edgecore.links.numbers import DecimalMark
from edgecore.links.payloads import split_path
from edgecore.links.settings import (
    PROBE_ABOUT,
    CachedKey,
    MeasuresEveryKey,
    StampKey,
    WireAddress,
    about,
    split_url,
)

MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
MAX_TOPIC_BYTES = 65_535
MESH_SHARE = 0.1  # of a Zigbee network's time; the rest is left to its commands and reports

Preset = Literal["tasmota", "shelly", "zigbee2mqtt", "esphome", "chirpstack", "ttn"]
# Seconds between downlinks, unless a budget is given: the 10 a day that The Things Network
# allows, and a duty cycle of 1% at the slowest data rate.
LORAWAN_POLL_GAPS = {"ttn": 8640.0, "chirpstack": 150.0}


def _check_topic(key: str, topic: str | None) -> None:
    if topic is None:
        return
    if not 0 < len(topic.encode()) <= MAX_TOPIC_BYTES or not topic.isprintable():
        raise InputError(f"`{key}` is {topic[:80]!r}: a topic is 1 to 65,535 bytes of plain text")
    if "+" in topic or "#" in topic:
        raise InputError(f"`{key}` is {topic!r}: name one topic, without the wildcards + and #")


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The broker, shared by sensors and clients."""

    url: Annotated[str, about("mqtt://host:1883, or mqtts://, ws:// or wss://.")]
    version: Annotated[
        Literal["auto", "5", "3.1.1"], about("auto tries MQTT 5, then falls back to 3.1.1.")
    ] = "auto"
    client_id: Annotated[str | None, about("Left out: a random one.")] = None
    username: Annotated[str | None, about("The name to log in with.")] = None
    password_env: Annotated[str | None, about("A variable that holds the password.")] = None
    password_file: Annotated[str | None, about("A file that holds the password.")] = None
    ca_file: Annotated[str | None, about("CAs to trust. Left out: the system's.")] = None
    cert_file: Annotated[str | None, about("The gateway's own certificate, as PEM.")] = None
    key_file: Annotated[str | None, about("The key of cert_file, if kept apart.")] = None
    keepalive: Annotated[str, about("A silent broker is pinged after this long.")] = "30s"

    def __post_init__(self) -> None:
        self.split_url()
        if not 1 <= parse_duration(self.keepalive) <= 65_535:
            raise InputError(f"`keepalive` is {self.keepalive!r}: choose from 1s to 18h")
        if self.password_env and self.password_file:
            raise InputError("give `password_env` or `password_file`, not both")
        if (self.password_env or self.password_file) and not self.username:
            raise InputError("a password needs a `username`")
        if self.key_file and not self.cert_file:
            raise InputError("`key_file` needs a `cert_file`")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise InputError("certificates need TLS: start `url` with mqtts:// or wss://")

    def split_url(self) -> SplitResult:
        return split_url(self.url, tuple(MQTT_PORTS), "mqtt://127.0.0.1:1883 or mqtts://broker")

    @property
    def uses_tls(self) -> bool:
        return self.split_url().scheme in ("mqtts", "wss")

    def read_password(self, folder: Path) -> str | None:
        return read_secret("mqtt.password", self.password_env, self.password_file, folder)

    def load_tls(self, folder: Path) -> ssl.SSLContext | None:
        files = (self.ca_file, self.cert_file, self.key_file)
        return tls_context("mqtt.", folder, *files) if self.uses_tls else None


class Downlink(Struct, frozen=True, forbid_unknown_fields=True):
    """The command that makes a LoRaWAN Class C device send a reading."""

    port: Annotated[int, Meta(ge=1, le=223, description="Its FPort.")]
    hex: Annotated[str, about("Its bytes, such as 08FF.")]

    def __post_init__(self) -> None:
        try:
            bytes.fromhex(self.hex)
        except ValueError:
            raise InputError(
                f"`hex` is {self.hex!r}: write two digits a byte, as in 08FF"
            ) from None


class MqttAddress(WireAddress, frozen=True, kw_only=True):
    """A sensor that answers requests over MQTT, pushes its readings, or both."""

    preset: Annotated[Preset | None, about("Fills in the keys below from `device`.")] = None
    device: Annotated[str | None, about("The device's name or topic, for a preset.")] = None
    request: Annotated[str | None, about("The topic that a poll is published on.")] = None
    payload: Annotated[str | None, about("A poll's payload. {id} is the poll's number.")] = None
    reply: Annotated[str | None, about("The topic that the reply comes on.")] = None
    topic: Annotated[str | None, about("A topic on which the sensor pushes readings.")] = None
    value: Annotated[str | None, about("The path to the number in JSON, such as a.b.0.")] = None
    probe: Annotated[str | None, about(PROBE_ABOUT)] = None
    id: Annotated[str | None, about("The path at which a reply repeats {id}.")] = None
    stamp: StampKey = None
    cached: CachedKey = None
    match: Annotated[dict[str, Any], about("Only messages with these fields.")] = field(
        default_factory=dict
    )
    availability: Annotated[
        str | bool, about("The topic that says if it is online. true: the preset's. false: none.")
    ] = True
    measures_every: MeasuresEveryKey = None
    decimal: Annotated[DecimalMark | None, about("The decimal mark, for text like 1,234.")] = None
    application: Annotated[str | None, about("LoRaWAN: its id, such as app1@ttn.")] = None
    downlink: Annotated[Downlink | None, about("LoRaWAN: polls a Class C device.")] = None
    push_only: Annotated[bool, about("Never poll: leave out the preset's request.")] = False
    qos: Annotated[Literal[0, 1, 2], about("The quality of service, both ways.")] = 0

    @property
    def pollable(self) -> bool:
        from edgecore.links.mqtt.presets import route_to

        return bool(route_to(self).request)

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("device", "application", "request", "reply", "topic"):
            _check_topic(key, getattr(self, key))
        if isinstance(self.availability, str):
            _check_topic("availability", self.availability)
        parse_duration(self.measures_every or "0s")
        is_lorawan = self.preset in LORAWAN_POLL_GAPS
        if is_lorawan and not self.application:
            raise InputError(f"the {self.preset} preset needs `application`, its id on the server")
        if not is_lorawan and (self.application or self.downlink):
            raise InputError('`application` and `downlink` need preset = "chirpstack" or "ttn"')
        if (self.preset is None) != (self.device is None):
            raise InputError("`preset` and `device` go together: give both or neither")
        if self.preset and not split_path(self.value):
            raise InputError(f"the {self.preset} preset needs `value`, to say which reading")
        if self.preset:
            return
        if self.request and not self.reply:
            raise InputError("`request` needs `reply`, the topic that the answer comes on")
        if not (self.reply or self.topic):
            raise InputError("give `request` and `reply`, or `topic` for a sensor that pushes")
        if self.request and self.request in (self.reply, self.topic):
            raise InputError("`request` must be a topic of its own, or polls would pass as replies")
        if self.id and "{id}" not in (self.payload or ""):
            raise InputError("`id` needs {id} in `payload`, where the poll's number goes")

    @property
    def share(self) -> float:
        return self.link_share or (MESH_SHARE if self.preset == "zigbee2mqtt" else 1.0)

    @property
    def poll_gap(self) -> float:
        is_polled = bool(self.downlink or self.request) and not self.push_only
        return super().poll_gap or is_polled * LORAWAN_POLL_GAPS.get(self.preset or "", 0.0)
