"""A real MQTT broker of the test's own, on a free loopback port.

It is Mosquitto where that is installed, and otherwise amqtt from PyPI, which speaks only
MQTT 3.1.1. Set EDGECORE_TEST_BROKER=amqtt to use amqtt in any case.
"""

import getpass
import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import threading
import time

import pytest
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

PATIENCE = 30.0  # seconds; only a failing test waits this long
MOSQUITTO = (
    None
    if os.environ.get("EDGECORE_TEST_BROKER") == "amqtt"
    else shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
)
needs_mosquitto = pytest.mark.skipif(
    not MOSQUITTO, reason="needs Mosquitto: amqtt has no MQTT 5 and is set up differently"
)

_AMQTT = """
import asyncio, json, sys
from amqtt.broker import Broker
async def serve():
    await Broker(json.loads(sys.argv[1])).start()
    await asyncio.Event().wait()
asyncio.run(serve())
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Broker:
    """`start` and `stop` may be called again and again; the port stays the same."""

    def __init__(self, folder, config=("allow_anonymous true",)):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.version = "5" if MOSQUITTO else "3.1.1"  # saves the time that "auto" takes to find it
        self._folder = folder
        self._config = config
        self._process = None
        self._peers = []

    def _command(self):
        if not MOSQUITTO:
            config = {
                "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
            }
            return [sys.executable, "-c", _AMQTT, json.dumps(config)]
        path = self._folder / f"mosquitto-{self.port}.conf"
        lines = [f"user {getpass.getuser()}", "set_tcp_nodelay true"]
        path.write_text("\n".join([*lines, f"listener {self.port} 127.0.0.1", *self._config, ""]))
        return [MOSQUITTO, "-c", path]

    def start(self):
        log = self._folder / f"broker-{self.port}.log"
        with log.open("ab") as output:
            self._process = subprocess.Popen(self._command(), stdout=output, stderr=output)
        deadline = time.monotonic() + PATIENCE
        while self._process.poll() is None and time.monotonic() < deadline:
            try:
                socket.create_connection(("127.0.0.1", self.port)).close()
                return
            except OSError:
                time.sleep(0.01)
        self.stop()
        raise RuntimeError(f"the broker did not start:\n{log.read_text()}")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def peer(self, *topic_filters):
        """Another client of this broker, already subscribed to `topic_filters`."""
        self._peers.append(Peer(self.port, topic_filters))
        return self._peers[-1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for peer in self._peers:
            peer.close()
        self.stop()


class Peer:
    """A plain paho client in its own thread. What it receives goes into `messages`."""

    def __init__(self, port, topic_filters):
        self.messages = queue.Queue()
        self.client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5 if MOSQUITTO else paho.MQTTv311
        )
        ready = threading.Event()

        def on_connect(client, *_):
            client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if topic_filters:
                client.subscribe([(each, 1) for each in topic_filters])
            else:
                ready.set()

        self.client.on_connect = on_connect
        self.client.on_subscribe = lambda *_: ready.set()
        self.client.on_message = lambda _, __, message: self.messages.put(message)
        self.client.reconnect_delay_set(0.05, 0.2)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert ready.wait(PATIENCE), "the broker did not answer"

    def publish(self, topic, payload, *, retain=False, **properties):
        """Returns once the broker has it. `properties` are MQTT 5's, such as ResponseTopic."""
        packed = Properties(PacketTypes.PUBLISH) if properties else None
        for name, value in properties.items():
            setattr(packed, name, value)
        self.client.publish(topic, payload, 1, retain, packed).wait_for_publish(PATIENCE)

    def receive(self):
        """The next message. This blocks: from a coroutine, use `asyncio.to_thread`."""
        return self.messages.get(timeout=PATIENCE)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running
