"""The topics and payloads of each kind of MQTT firmware that the fleet can imitate."""

import base64
import hashlib
import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from .addresses import Addresses
from .device import Device, Transmission

Messages = dict[str, str]  # the payload for each topic
APPLICATION = "edgecore-sim"
DOWNLINK = {"port": 2, "hex": "01"}


class Dialect(ABC):
    """The firmware of `device`, which the broker knows as `name`."""

    retains = False
    first_key = "temperature"  # of the first quantity; the others add their number to it
    online, offline = "online", "offline"

    def __init__(self, name: str, device: Device) -> None:
        self.name = name
        self.device = device
        others = range(2, len(device.columns) + 1)
        self.keys = [self.first_key, *(f"{self.first_key}{n}" for n in others)]

    @property
    def addresses(self) -> Addresses:
        return Addresses("mqtt", self.address(), [{"value": self.path(key)} for key in self.keys])

    @property
    @abstractmethod
    def request_topic(self) -> str: ...

    @property
    def availability_topic(self) -> str | None:
        return None

    @abstractmethod
    def address(self) -> dict[str, Any]:
        """The site file's keys for the device."""

    def path(self, key: str) -> str:
        return key

    def measure(self, request: bytes) -> Transmission | None:
        return self.device.transmit()

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        """Raises ValueError, LookupError or TypeError for a request that is not understood."""
        return self.push(values)

    @abstractmethod
    def push(self, values: Sequence[float]) -> Messages: ...

    def status(self, values: Sequence[float]) -> dict[str, Any]:
        """The readings as the firmware lays them out."""
        return {key: self._written(value) for key, value in zip(self.keys, values, strict=True)}

    def stamp(self) -> str:
        return datetime.fromtimestamp(time.time() - self.device.draw_stamp_lag(), UTC).isoformat()

    def _written(self, value: float) -> float | str | None:
        if math.isnan(value):
            return None
        spellings: dict[str, float | str] = {
            "number": value,
            "unit": f"{value} °C",
            "comma": str(value).replace(".", ","),
            "switch": "ON" if value > 0 else "OFF",
            "boolean": value > 0,
        }
        return spellings[self.device.behaviour.notation]


def _expect(understood: bool) -> None:
    if not understood:
        raise ValueError("not a request for the reading")


class Plain(Dialect):
    first_key = "value"

    @property
    def request_topic(self) -> str:
        return f"{self.name}/get"

    def address(self) -> dict[str, Any]:
        return {
            "request": self.request_topic,
            "payload": "{id}",
            "reply": f"{self.name}/reply",
            "id": "id",
            "topic": f"{self.name}/state",
        }

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        reply = {"id": request.decode(errors="replace"), **self.status(values)}
        return {f"{self.name}/reply": json.dumps(reply)}

    def push(self, values: Sequence[float]) -> Messages:
        return {f"{self.name}/state": json.dumps(self.status(values))}


class Bridged(Dialect):
    """Devices whose stamped messages a radio bridge puts on one topic."""

    @property
    def request_topic(self) -> str:
        return f"{self.name}/get"

    @property
    def _topic(self) -> str:
        return f"{self.name.rstrip('0123456789')}/events"

    def address(self) -> dict[str, Any]:
        topics = {"request": self.request_topic, "reply": self._topic, "topic": self._topic}
        return topics | {"match": {"id": self.name}, "stamp": "time"}

    def push(self, values: Sequence[float]) -> Messages:
        return {
            self._topic: json.dumps({"id": self.name, "time": self.stamp(), **self.status(values)})
        }


class Tasmota(Dialect):
    first_key = "DS18B20"
    online, offline = "Online", "Offline"

    @property
    def request_topic(self) -> str:
        return f"cmnd/{self.name}/Status"

    @property
    def availability_topic(self) -> str:
        return f"tele/{self.name}/LWT"

    def address(self) -> dict[str, Any]:
        measures_for_each_poll = self.device.behaviour.measure_every == 1
        own_pace = {"measures_every": "0s"} if measures_for_each_poll else {}
        return {"preset": "tasmota", "device": self.name, **own_pace}

    def path(self, key: str) -> str:
        return f"{key}.Temperature"

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        _expect(request in (b"8", b"10"))
        topic = f"stat/{self.name}/STATUS{int(request)}"
        return {topic: json.dumps({"StatusSNS": self.status(values)})}

    def push(self, values: Sequence[float]) -> Messages:
        return {f"tele/{self.name}/SENSOR": json.dumps(self.status(values))}

    def status(self, values: Sequence[float]) -> dict[str, Any]:
        probes = {key: {"Temperature": value} for key, value in super().status(values).items()}
        return {"Time": time.strftime("%Y-%m-%dT%H:%M:%S"), **probes, "TempUnit": "C"}


class Shelly(Dialect):
    online, offline = "true", "false"

    def __init__(self, name: str, device: Device) -> None:
        super().__init__(name, device)
        self.keys = [f"temperature:{n}" for n in range(len(self.keys))]

    @property
    def request_topic(self) -> str:
        return f"{self.name}/rpc"

    @property
    def availability_topic(self) -> str:
        return f"{self.name}/online"

    def address(self) -> dict[str, Any]:
        return {"preset": "shelly", "device": self.name}

    def path(self, key: str) -> str:
        return f"{key}.tC"

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        call = json.loads(request)
        _expect(call["method"] == "Shelly.GetStatus" and not {"+", "#"} & set(call["src"]))
        frame = {"id": call["id"], "src": self.name, "dst": call["src"]}
        return {f"{call['src']}/rpc": json.dumps({**frame, "result": self.status(values)})}

    def push(self, values: Sequence[float]) -> Messages:
        frame = {"src": self.name, "dst": f"{self.name}/events", "method": "NotifyStatus"}
        changes = {"ts": round(time.time(), 2), **self.status(values)}
        return {f"{self.name}/events/rpc": json.dumps({**frame, "params": changes})}

    def status(self, values: Sequence[float]) -> dict[str, Any]:
        return {
            key: {"id": n, "tC": value, "tF": value * 1.8 + 32 if type(value) is float else None}
            for n, (key, value) in enumerate(super().status(values).items())
        }


class Zigbee2Mqtt(Dialect):
    online, offline = '{"state":"online"}', '{"state":"offline"}'

    def __init__(self, name: str, device: Device) -> None:
        super().__init__(name, device)
        self._cache: dict[str, Any] = {"linkquality": 120}
        self._measured: Transmission | None = None
        self._served: set[bytes] = set()  # the requests that were answered from it
        self._measured_in = -1

    @property
    def request_topic(self) -> str:
        return f"zigbee2mqtt/{self.name}/get"

    @property
    def availability_topic(self) -> str:
        return f"zigbee2mqtt/{self.name}/availability"

    def address(self) -> dict[str, Any]:
        return {"preset": "zigbee2mqtt", "device": self.name}

    def measure(self, request: bytes) -> Transmission | None:
        """A poll asks for one key after another, and counts as one transmission."""
        if request in self._served or self._measured_in != self.device.slot:
            self._measured, self._measured_in = self.device.transmit(), self.device.slot
            self._served.clear()
        self._served.add(request)
        return self._measured

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        """Only the keys asked for are read. The others come from the bridge's cache."""
        asked = set(json.loads(request))
        read = {key: value for key, value in self.status(values).items() if key in asked}
        _expect(bool(read))
        return self._state_with(read)

    def push(self, values: Sequence[float]) -> Messages:
        return self._state_with(self.status(values))

    def _state_with(self, read: dict[str, Any]) -> Messages:
        self._cache |= read
        return {f"zigbee2mqtt/{self.name}": json.dumps(self._cache)}


class EspHome(Dialect):
    """A node with an `on_message` trigger that updates its sensors."""

    retains = True

    @property
    def request_topic(self) -> str:
        return f"{self.name}/poll"

    @property
    def availability_topic(self) -> str:
        return f"{self.name}/status"

    def address(self) -> dict[str, Any]:
        return {"preset": "esphome", "device": self.name, "request": self.request_topic}

    def push(self, values: Sequence[float]) -> Messages:
        return {
            f"{self.name}/sensor/{key}/state": "nan" if value is None else str(value)
            for key, value in self.status(values).items()
        }


class _LoRaWan(Dialect):
    """A device as its network server shows it. No radio is used, so it is given no real budget."""

    preset: str

    @property
    def _id(self) -> str:
        return hashlib.sha256(self.name.encode()).hexdigest()[:16]

    def address(self) -> dict[str, Any]:
        address = {"preset": self.preset, "application": APPLICATION, "device": self._id}
        polled = {"downlink": DOWNLINK, "duty_cycle": 1, "airtime": "1us"}
        return address if self.device.behaviour.class_a else address | polled

    @staticmethod
    def _expect_command(port: int, content: str) -> None:
        _expect({"port": port, "hex": base64.b64decode(content).hex()} == DOWNLINK)


class ChirpStack(_LoRaWan):
    preset = "chirpstack"

    @property
    def request_topic(self) -> str:
        return f"application/{APPLICATION}/device/{self._id}/command/down"

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        command = json.loads(request)
        _expect(command["devEui"] == self._id)
        self._expect_command(command["fPort"], command["data"])
        return self.push(values)

    def push(self, values: Sequence[float]) -> Messages:
        event = {"time": self.stamp(), "deviceInfo": {"devEui": self._id}, "fPort": 1}
        event |= {"fCnt": self.device.transmissions, "object": self.status(values)}
        return {f"application/{APPLICATION}/device/{self._id}/event/up": json.dumps(event)}


class ThingsStack(_LoRaWan):
    preset = "ttn"

    @property
    def request_topic(self) -> str:
        return f"v3/{APPLICATION}/devices/{self._id}/down/push"

    def reply(self, request: bytes, values: Sequence[float]) -> Messages:
        (command,) = json.loads(request)["downlinks"]
        self._expect_command(command["f_port"], command["frm_payload"])
        return self.push(values)

    def push(self, values: Sequence[float]) -> Messages:
        uplink = {"f_cnt": self.device.transmissions, "decoded_payload": self.status(values)}
        event = {"end_device_ids": {"device_id": self._id}, "received_at": self.stamp()}
        topic = f"v3/{APPLICATION}/devices/{self._id}/up"
        return {topic: json.dumps({**event, "uplink_message": uplink})}


DIALECTS: dict[str, type[Dialect]] = {
    "mqtt": Plain,
    "bridged": Bridged,
    "tasmota": Tasmota,
    "shelly": Shelly,
    "zigbee2mqtt": Zigbee2Mqtt,
    "esphome": EspHome,
    "chirpstack": ChirpStack,
    "ttn": ThingsStack,
}
