"""A site with an MQTT, a Modbus and an HTTP device and an alert, as a real process."""

import json
import re
import socket
import socketserver
import struct
import threading
import urllib.request
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler

from support.broker import Broker, free_port
from support.gateway import GatewayProcess, toml, wait_for

PORTS = {"gateway": 8080, "broker": 1883, "modbus": 5020, "http": 8081}
QUICK_SITE = {
    "gateway": {"slot": "50ms", "http": "127.0.0.1:8080"},
    "mqtt": {"url": "mqtt://127.0.0.1:1883"},
    "serving": {"home_assistant": True},
    "devices.kitchen": {
        "mqtt": {"preset": "tasmota", "device": "kitchen"},
        "quantities": {"humidity": {"value": "AM2301.Humidity", "unit": "%"}},
    },
    "devices.cellar": {
        "modbus": {"url": "tcp://127.0.0.1:5020", "unit": 2},
        "quantities": {"humidity": {"input_register": 1, "scale": 0.1, "unit": "%"}},
    },
    "devices.attic": {
        "http": {"url": "http://127.0.0.1:8081/status"},
        "quantities": {"temperature": {"value": "sensors[0].celsius", "unit": "°C"}},
    },
    "clients.hottest": {"query": "max of *.temperature every 4"},
    "clients.damp": {
        "query": "chance max above 70 of *.humidity every 4 from 2",
        "alert": {"on": 0.8, "off": 0.3},
    },
}


def this_or_a_free(port):
    try:
        with socket.create_server(("127.0.0.1", port)):
            return port
    except OSError:
        return free_port()


@contextmanager
def serving(port, handler):
    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", port), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


class Attic(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"sensors": [{"celsius": 27.5}]}')

    def log_message(self, *_):
        pass


class Cellar(socketserver.StreamRequestHandler):
    def handle(self):
        while len(request := self.rfile.read(12)) == 12:
            first, count = struct.unpack(">HH", request[8:])
            data = struct.pack(f">{count}h", *self.server.registers[first : first + count])
            body = request[6:8] + bytes([len(data)]) + data
            self.wfile.write(request[:4] + struct.pack(">H", len(body)) + body)


def add_kitchen(broker):
    reply = json.dumps({"StatusSNS": {"AM2301": {"Temperature": 21.0, "Humidity": 48.0}}})
    kitchen = broker.peer("cmnd/kitchen/#").client
    kitchen.on_message = lambda *_: kitchen.publish("stat/kitchen/STATUS10", reply)


@contextmanager
def running(text, folder):
    """The file is left as it is, unless one of its ports is taken."""
    ports = {name: this_or_a_free(port) for name, port in PORTS.items()}
    for name, port in ports.items():
        text = text.replace(f":{PORTS[name]}", f":{port}")
    (folder / "site.toml").write_text(text, "utf-8")
    broker = Broker(folder)
    broker.port = ports["broker"]
    with ExitStack() as stack:
        add_kitchen(stack.enter_context(broker))
        stack.enter_context(serving(ports["http"], Attic))
        cellar = stack.enter_context(serving(ports["modbus"], Cellar))
        cellar.registers = [120, 550]
        yield stack.enter_context(GatewayProcess(folder / "site.toml")), broker, cellar.registers


def next_state(peer, wanted):
    while (state := json.loads(peer.receive().payload)["state"]) != wanted:
        assert state is None, f"the alert turned {state} too soon"


def test_an_alert_shows_over_mqtt_in_home_assistant_and_in_metrics_and_ask_answers(tmp_path, cli):
    def metrics():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(gateway.url + "/metrics") as response:
            return response.read().decode()

    with running(toml(QUICK_SITE), tmp_path) as (gateway, broker, registers):
        entity = json.loads(broker.peer("homeassistant/binary_sensor/#").receive().payload)
        assert (entity["name"], entity["payload_on"]) == ("damp alert", "on")
        alerts = broker.peer(entity["state_topic"])
        next_state(alerts, "off")
        assert 'edgecore_alert{client="damp"} 0' in metrics()
        registers[1] = 850
        next_state(alerts, "on")
        assert gateway.get("/answers/damp")["alert"] is True
        assert 'edgecore_alert{client="damp"} 1' in metrics()

        where = ("--site", tmp_path / "site.toml")
        assert re.match(r"27\.5\d* °C \(", cli("ask", "max of *.temperature", *where).out)
        assert "alert: on" in cli("ask", "damp", *where).out
        assert cli("ask", "state", "--url", gateway.url, "--json").json()["quantities"] == [
            "kitchen.humidity",
            "cellar.humidity",
            "attic.temperature",
        ]
        assert "The nearest query is 'mean of *.humidity'" in (
            cli("ask", "average of *.humidity", *where).err
        )

        registers[1] = 550
        next_state(alerts, "off")
        registers.clear()  # the cellar hangs up from now on
        assert json.loads(alerts.receive().payload)["state"] is None
        wait_for(lambda: "edgecore_alert{" not in metrics())
    assert "no gateway answers at" in cli("ask", "max", *where).err
