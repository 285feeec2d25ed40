"""The site file's tables that say how to reach the broker and each sensor."""

import math
from typing import Annotated, Any, Literal
from urllib.parse import SplitResult, urlsplit

from msgspec import Meta, Struct, field

from edgecore.durations import parse_duration
from edgecore.errors import InputError
from edgecore.gateway.links.payloads import split_path

MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
MODBUS_PORT = 502
MAX_TOPIC_BYTES = 65_535

NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
Preset = Literal["tasmota", "shelly", "zigbee2mqtt", "esphome"]


def _about(description: str) -> Meta:
    return Meta(description=description)


def _split_url(url: str, schemes: tuple[str, ...], example: str) -> SplitResult:
    if "@" in url:
        # The url is left out of the message, which may end up in a log.
        raise InputError("`url` must hold no user or password: use `username` and `password_env`")
    try:
        parts = urlsplit(url)
        if parts.scheme == "rtu":
            complete = bool(parts.path) and not parts.netloc
        else:
            complete = bool((parts.hostname or "").encode("idna")) and parts.port != 0
        if parts.scheme in schemes and complete and not parts.query:
            return parts
    except ValueError:
        pass
    raise InputError(f"`url` is {url!r}: write it like {example}")


def _check_topic(key: str, topic: str | None) -> None:
    if topic is None:
        return
    if not 0 < len(topic.encode()) <= MAX_TOPIC_BYTES or not topic.isprintable():
        raise InputError(f"`{key}` is {topic[:80]!r}: a topic is 1 to 65,535 bytes of plain text")
    if "+" in topic or "#" in topic:
        raise InputError(f"`{key}` is {topic!r}: name one topic, without the wildcards + and #")


def _check_wait(key: str, text: str | None) -> None:
    if text is not None and parse_duration(text) <= 0:
        raise InputError(f"`{key}` is {text!r}: it must be longer than zero")


class MqttSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """The broker, shared by sensors and clients."""

    url: Annotated[str, _about("mqtt://host:1883, or mqtts://, ws:// or wss://.")]
    version: Annotated[
        Literal["auto", "5", "3.1.1"], _about("auto tries MQTT 5, then falls back to 3.1.1.")
    ] = "auto"
    client_id: Annotated[str | None, _about("Left out: a random one.")] = None
    username: Annotated[str | None, _about("The name to log in with.")] = None
    password_env: Annotated[str | None, _about("A variable that holds the password.")] = None
    password_file: Annotated[str | None, _about("A file that holds the password.")] = None
    ca_file: Annotated[str | None, _about("CAs to trust. Left out: the system's.")] = None
    cert_file: Annotated[str | None, _about("The gateway's own certificate, as PEM.")] = None
    key_file: Annotated[str | None, _about("The key of cert_file, if kept apart.")] = None
    keepalive: Annotated[str, _about("A silent broker is pinged after this long.")] = "30s"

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
        return _split_url(self.url, tuple(MQTT_PORTS), "mqtt://127.0.0.1:1883 or mqtts://broker")

    @property
    def uses_tls(self) -> bool:
        return self.split_url().scheme in ("mqtts", "wss")


class _Address(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    scale: Annotated[float, _about("The reading is the device's number × scale + offset.")] = 1.0
    offset: Annotated[float, _about("Added after scaling.")] = 0.0
    timeout: Annotated[str | None, _about("A poll is lost after this long.")] = None

    def __post_init__(self) -> None:
        _check_wait("timeout", self.timeout)
        if not (math.isfinite(self.scale) and math.isfinite(self.offset) and self.scale):
            raise InputError("`scale` and `offset` must be finite, and `scale` must not be 0")

    def timeout_or(self, default: float) -> float:
        return default if self.timeout is None else parse_duration(self.timeout)

    def in_units(self, number: float) -> float | None:
        """The device's `number` as a reading, or None if that is not finite."""
        value = number * self.scale + self.offset
        return value if math.isfinite(value) else None


class _WireAddress(_Address, frozen=True, kw_only=True):
    quiet_time: Annotated[
        str | None,
        _about("Where replies carry no id: the rest after a timeout. Left out: as long."),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_wait("quiet_time", self.quiet_time)

    def quiet_time_or(self, default: float) -> float:
        return default if self.quiet_time is None else parse_duration(self.quiet_time)


class MqttAddress(_WireAddress, frozen=True, kw_only=True):
    """A sensor that answers requests over MQTT, pushes its readings, or both."""

    preset: Annotated[Preset | None, _about("Fills in the keys below from `device`.")] = None
    device: Annotated[str | None, _about("The device's name or topic, for a preset.")] = None
    request: Annotated[str | None, _about("The topic that a poll is published on.")] = None
    payload: Annotated[str | None, _about("A poll's payload. {id} is the poll's number.")] = None
    reply: Annotated[str | None, _about("The topic that the reply comes on.")] = None
    topic: Annotated[str | None, _about("A topic on which the sensor pushes readings.")] = None
    value: Annotated[str | None, _about("The path to the number in JSON, such as a.b.0.")] = None
    id: Annotated[str | None, _about("The path at which a reply repeats {id}.")] = None
    stamp: Annotated[
        str | None, _about("The path to a time or counter that changes with each measurement.")
    ] = None
    cached: Annotated[
        bool | None, _about("The device repeats old values, so only a changed one is new.")
    ] = None
    push_only: Annotated[bool, _about("Never poll: leave out the preset's request.")] = False
    qos: Annotated[Literal[0, 1, 2], _about("The quality of service, both ways.")] = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("device", "request", "reply", "topic"):
            _check_topic(key, getattr(self, key))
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


class ModbusAddress(_WireAddress, frozen=True, kw_only=True):
    """A number in a Modbus device's registers."""

    url: Annotated[str, _about("tcp://host:502, rtu:///dev/ttyUSB0 or rtu+tcp://host:port.")]
    unit: Annotated[int, Meta(ge=0, le=255, description="The device's address on the bus.")] = 1
    input_register: Annotated[int | None, _about("Counted from 0; read with function 4.")] = None
    holding_register: Annotated[int | None, _about("Counted from 0; function 3.")] = None
    type: Annotated[NumberType, _about("How the number is stored.")] = "uint16"
    order: Annotated[ByteOrder, _about("The bytes as sent; A is the most significant.")] = "ABCD"
    group: Annotated[str | None, _about("A unit's sensors in one group share a request.")] = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000, description="RTU: bits a second.")] = 9600
    parity: Annotated[Literal["none", "even", "odd"], _about("RTU: the parity bit.")] = "none"
    stop_bits: Annotated[Literal[1, 2], _about("RTU: the number of stop bits.")] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.input_register is None) == (self.holding_register is None):
            raise InputError("give one of `input_register` and `holding_register`")
        if not 0 <= self.register <= 65_536 - self.width:
            raise InputError(
                f"register {self.register} is out of range: "
                f"a {self.type} starts at 0 to {65_536 - self.width}"
            )
        if self.split_url().scheme != "tcp" and self.unit == 0:
            raise InputError("`unit` 0 is RTU's broadcast, which no device answers: use 1 to 247")

    def split_url(self) -> SplitResult:
        example = "tcp://127.0.0.1:502 or rtu:///dev/ttyUSB0"
        return _split_url(self.url, ("tcp", "rtu", "rtu+tcp"), example)

    @property
    def register(self) -> int:
        return self.input_register or self.holding_register or 0

    @property
    def width(self) -> int:
        """The number of 16-bit registers."""
        return int(self.type[-2:]) // 16


class PythonAddress(_Address, frozen=True, kw_only=True):
    """A sensor behind the user's own Python code."""

    driver: Annotated[str, _about("module:name or file.py:name, a class or a function.")]
    options: Annotated[dict[str, Any], _about("The driver's keyword arguments.")] = field(
        default_factory=dict
    )
    bus: Annotated[str | None, _about("Sensors on one bus are never read at once.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        source, _, name = self.driver.rpartition(":")
        if not (source and name.isidentifier()):
            raise InputError(f"`driver` is {self.driver!r}: write it like probes.py:Thermometer")


Address = MqttAddress | ModbusAddress | PythonAddress
