"""Serves a gateway from a thread, and a gateway whose slots and answers the test dictates."""

import asyncio
import http.client
import json
import threading
import time
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np

from edgecore.errors import unknown_name
from edgecore.gateway import view
from edgecore.gateway.serving import ServingSettings, serve
from edgecore.links.mqtt.connection import MqttConnection
from edgecore.links.mqtt.settings import MqttSettings

PATIENCE = 30.0  # seconds; only a failing test waits this long
AWKWARD_NAMES = ["<script>", "=cmd()", "a/b/#", 'Küche "Süd"', "{{ 7 }}+100%", "back\\slash\nline"]


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return outcome


class ScriptedGateway:
    """Every answer is 20 plus the slot's number, and 2 wide. `calls` records what was asked."""

    def __init__(self, clients=None, sensors=("north", "south"), declared=(), slot_length=1.0):
        self.queries = {"hottest": "max"} if clients is None else clients
        self.client_names = list(self.queries)
        self.sensors = list(sensors)
        self.declared = declared
        self.slot_length = slot_length
        self.site = None
        self.slot = -1
        self.left = 1000.0
        self.opens_a_slot_after_each_query = False
        self.dead = []
        self.knows_truth = False
        self.error_ratios = []
        self.warnings = {}
        self.calls = []
        self.charged = 0.0
        self.listeners = []

    def finish_slot(self, polls=(), due=(), asked=()):
        self.slot += 1
        report = view.SlotReport(
            slot=self.slot,
            time=self._time(),
            compute=1e-4,
            earlier_compute=2e-4 if self.slot else None,
            polls=[view.PollReport(*poll) for poll in polls],
            due=list(due),
            asked=list(asked),
        )
        for listener in self.listeners:
            listener(report)

    def made(self, kind):
        return [subject for made, subject in self.calls if made == kind]

    def ask(self, client):
        if client not in self.queries:
            raise unknown_name("client", client, self.queries)
        self.calls.append(("ask", client))
        if self.opens_a_slot_after_each_query:
            self.left = 0.0
            self._loop_wakes = asyncio.create_task(self._open_slot())
        return self._answer(client, self.queries[client])

    def answer(self, client):
        self.calls.append(("answer", client))
        return self._answer(client, self.queries[client])

    def estimate(self, query):
        self.calls.append(("estimate", query))
        return self._answer(None, query)

    def points(self):
        value = 20.0 + self.slot + np.arange(len(self.sensors))
        dead = np.array([name in self.dead for name in self.sensors])
        return view.PointTable(
            labels=[view.PointLabel(name, None, None) for name in self.sensors],
            time=self._time(),
            now=self._time(),
            value=value,
            low=value - 1,
            high=value + 1,
            reading=np.where(dead, np.nan, 21.4),
            read_at=np.where(dead, np.nan, self._time() - 4 * self.slot_length),
            measured=np.zeros(len(value), bool),
            stale=dead,
            natures=[None] * len(value),
        )

    def listen(self, listener):
        self.listeners.append(listener)
        return lambda: self.listeners.remove(listener)

    def time_left(self):
        return self.left

    def charge(self, seconds):
        self.charged += seconds

    def truth(self, client):
        return 20.5 + self.slot if self.knows_truth else None

    def warn(self, topic, message):
        self.warnings[topic] = message

    def status(self, listing=None):
        return view.Status(
            status="degraded" if self.warnings else "ok",
            warnings=list(self.warnings.values()),
            slot=self.slot,
            time=self._time(),
            uptime=5.0,
            policy="lookahead",
            cold=False,
            started_from="prior",
            surprise=1.0,
            refit_due=False,
            slots=self._slot_status(),
            sensors=[self._sensor_status(name) for name in self.sensors],
            clients=[self._client_status(name) for name in self.queries],
            sensor_health={"ok": len(self.sensors) - len(self.dead), "dead": len(self.dead)},
        )

    async def _open_slot(self):
        await asyncio.sleep(1e-9)  # through a timer, as the real loop wakes
        self.calls.append(("open", None))
        self.left = 1000.0

    def _time(self):
        return 1.7e9 + self.slot * self.slot_length

    def _answer(self, client, query):
        def numbers(first):
            return [first + n for n in range(len(self.sensors))] if query == "state" else first

        return view.LiveAnswer(
            client=client,
            query=query,
            value=numbers(20.0 + self.slot),
            low=numbers(19.0 + self.slot),
            high=numbers(21.0 + self.slot),
            mse=numbers(0.4),
            slot=self.slot,
            time=self._time(),
            stale=bool(self.dead),
            stale_sensors=self.dead,
            quantities=self.sensors if query == "state" else None,
            likeliest=self.sensors[0] if query == "max" else None,
            likeliest_chance=0.75 if query == "max" else None,
        )

    def _slot_status(self):
        return view.SlotStatus(
            length=self.slot_length,
            budget=0.005,
            run=self.slot + 1,
            missed=3,
            overruns=2,
            step_downs=1,
            effort="full",
            compute_median=2e-4,
            compute_p99=5e-4,
            compute_max=6e-3,
            jitter_median=1e-4,
            jitter_p99=1e-3,
            jitter_max=2e-3,
        )

    def _sensor_status(self, name):
        dead = name in self.dead
        return view.SensorStatus(
            name=name,
            health="dead" if dead else "ok",
            push_only=False,
            estimate=21.5,
            low=21.0,
            high=22.0,
            last_value=None if dead else 21.4,
            age=None if dead else 4,
            loss=0.25,
            counts=view.Counts(polls=8, readings=6, lost=2),
            problem=f"{name} does not reply" if dead else None,
        )

    def _client_status(self, name):
        return view.ClientStatus(
            name=name,
            query=self.queries[name],
            declared=name in self.declared,
            timing="periodic",
            period=6.0,
            queries=self.made("ask").count(name),
        )


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self):
        return json.loads(self.body)


class Served:
    """`gateway` behind real sockets. `settings` are those of `ServingSettings`."""

    def __init__(self, gateway, *, http="127.0.0.1:0", broker=None, clients=None, **settings):
        self.gateway = gateway
        self.mqtt = MqttConnection(MqttSettings(url=broker.url)) if broker else None
        self._serving = serve(
            gateway, ServingSettings(**settings), http=http, mqtt=self.mqtt, clients=clients
        )
        self._stack = AsyncExitStack()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        try:
            self.url = self.run(self._start())
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.run(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self):
        if self.mqtt:
            await self._stack.enter_async_context(self.mqtt)
        url = await self._stack.enter_async_context(self._serving)
        if self.mqtt:
            await self.mqtt.wait_connected()
        return url

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    def finish_slot(self, **report):
        async def finish():
            self.gateway.finish_slot(**report)

        self.run(finish())

    def connect(self):
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE)
        connection.connect()
        return connection

    def get(self, path, method="GET", body=None, **headers):
        with closing(self.connect()) as connection:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())
