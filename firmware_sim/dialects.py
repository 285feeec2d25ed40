"""The topics and payloads of each kind of MQTT firmware that the fleet can imitate."""

import json
import time
from collections.abc import Callable
from typing import Any, Protocol

Publication = tuple[str, str]  # topic, payload


class Dialect(Protocol):
    retains: bool
    request_topic: str
    address: dict[str, Any]  # the site file's table

    def reply(self, request: bytes, value: float) -> Publication:
        """Raises ValueError, LookupError or TypeError for a request that is not understood."""

    def push(self, value: float) -> Publication: ...


def _expect(understood: bool) -> None:
    if not understood:
        raise ValueError("not a request for the reading")


class Plain:
    retains = False

    def __init__(self, name: str) -> None:
        self._name = name
        self.request_topic = f"{name}/get"
        self.address = {
            "request": self.request_topic,
            "payload": "{id}",
            "reply": f"{name}/reply",
            "id": "id",
            "topic": f"{name}/state",
            "value": "value",
        }

    def reply(self, request: bytes, value: float) -> Publication:
        reply = {"id": request.decode(errors="replace"), "value": value}
        return f"{self._name}/reply", json.dumps(reply)

    def push(self, value: float) -> Publication:
        return f"{self._name}/state", json.dumps({"value": value})


class Tasmota:
    retains = False

    def __init__(self, name: str) -> None:
        self._name = name
        self.request_topic = f"cmnd/{name}/Status"
        self.address = {"preset": "tasmota", "device": name, "value": "DS18B20.Temperature"}

    def reply(self, request: bytes, value: float) -> Publication:
        _expect(request in (b"8", b"10"))
        topic = f"stat/{self._name}/STATUS{int(request)}"
        return topic, json.dumps({"StatusSNS": self._sensors(value)})

    def push(self, value: float) -> Publication:
        return f"tele/{self._name}/SENSOR", json.dumps(self._sensors(value))

    @staticmethod
    def _sensors(value: float) -> dict[str, Any]:
        now = time.strftime("%Y-%m-%dT%H:%M:%S")
        return {"Time": now, "DS18B20": {"Temperature": value}, "TempUnit": "C"}


class Shelly:
    retains = False

    def __init__(self, name: str) -> None:
        self._name = name
        self.request_topic = f"{name}/rpc"
        self.address = {"preset": "shelly", "device": name, "value": "temperature:0.tC"}

    def reply(self, request: bytes, value: float) -> Publication:
        call = json.loads(request)
        _expect(call["method"] == "Shelly.GetStatus" and not {"+", "#"} & set(call["src"]))
        frame = {"id": call["id"], "src": self._name, "dst": call["src"]}
        return f"{call['src']}/rpc", json.dumps({**frame, "result": self._status(value)})

    def push(self, value: float) -> Publication:
        frame = {"src": self._name, "dst": f"{self._name}/events", "method": "NotifyStatus"}
        changes = {"ts": round(time.time(), 2), **self._status(value)}
        return f"{self._name}/events/rpc", json.dumps({**frame, "params": changes})

    @staticmethod
    def _status(value: float) -> dict[str, Any]:
        return {"temperature:0": {"id": 0, "tC": value, "tF": value * 1.8 + 32}}


class Zigbee2Mqtt:
    retains = False

    def __init__(self, name: str) -> None:
        self._topic = f"zigbee2mqtt/{name}"
        self.request_topic = f"{self._topic}/get"
        self.address = {"preset": "zigbee2mqtt", "device": name, "value": "temperature"}

    def reply(self, request: bytes, value: float) -> Publication:
        _expect("temperature" in json.loads(request))
        return self.push(value)

    def push(self, value: float) -> Publication:
        return self._topic, json.dumps({"battery": 100, "linkquality": 120, "temperature": value})


class EspHome:
    """A node with an `on_message` trigger that updates its sensor."""

    retains = True

    def __init__(self, name: str) -> None:
        self._topic = f"{name}/sensor/temperature/state"
        self.request_topic = f"{name}/poll"
        self.address = {
            "preset": "esphome",
            "device": name,
            "value": "temperature",
            "request": self.request_topic,
        }

    def reply(self, request: bytes, value: float) -> Publication:
        return self.push(value)

    def push(self, value: float) -> Publication:
        return self._topic, repr(value)


DIALECTS: dict[str, Callable[[str], Dialect]] = {
    "mqtt": Plain,
    "tasmota": Tasmota,
    "shelly": Shelly,
    "zigbee2mqtt": Zigbee2Mqtt,
    "esphome": EspHome,
}
