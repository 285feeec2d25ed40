"""Live gateways that start cold and learn, with an alert, dead devices, a scraper and a page.

Each goes through a snapshot and a reload that changes its sensors.
"""

import os
import signal
import sys
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event

import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import megabytes

from edgecore.firmware_sim import Behaviour, Fleet

from support.gateway import GatewayProcess, toml

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SCALE = float(os.environ.get("EDGECORE_BENCH_SCALE", "1"))
QUANTITIES = 10  # of each device
BUS = 200  # devices; a Modbus bus has only 247 units
DEAD_ONE_IN = 100  # devices
ROUND = 20  # slots
SCRAPE_EVERY = 5.0  # seconds
PATIENCE = 60.0  # seconds


def made_up_readings(points: int, slots: int, seed: int) -> np.ndarray:
    """Temperatures that wander, partly together."""
    random = np.random.default_rng(seed)
    shared = np.random.default_rng(0).normal(0, 0.05, (slots, 3)) @ random.random((3, points))
    steps = shared + random.normal(0, 0.03, (slots, points))
    return np.asarray(random.normal(21, 1, points) + steps.cumsum(axis=0))


@contextmanager
def learning_gateway(folder: Path, points: int, slots: int) -> Iterator[GatewayProcess]:
    """Its first snapshot is due a third of the way through `slots`."""
    devices = points // QUANTITIES
    settings = {"http": "127.0.0.1:0", "polls_per_slot": devices / ROUND}
    text = toml(
        {
            "gateway": settings | {"snapshot_every": f"{slots // 3}s"},
            "recording": {"flush_every": "30s"},
            "clients.hottest": {"query": "max every 7", "alert": {"on": 40, "off": 38}},
            "clients.warm": {"query": "count 22.. every 7"},
        }
    )
    with ExitStack() as stack:
        for first in range(0, devices, BUS):
            own = [f"d{n}" for n in range(first, min(first + BUS, devices))]
            names = [f"{device}.t{n}" for device in own for n in range(QUANTITIES)]
            dead = dict.fromkeys(own[DEAD_ONE_IN // 2 :: DEAD_ONE_IN], Behaviour(loss=1.0))
            readings = made_up_readings(len(names), slots + 60, seed=first + 1)
            fleet = Fleet(readings, names, devices=True, behaviour=dead, slot=1.0)
            text += stack.enter_context(fleet).site_tables()
        (folder / "site.toml").write_text(text)
        yield stack.enter_context(GatewayProcess(folder / "site.toml"))


def scrape(gateway: GatewayProcess, route: str, pause: float, done: Event) -> list[float]:
    """The seconds that each request took."""
    direct, seconds = urllib.request.build_opener(urllib.request.ProxyHandler({})), []
    while not done.wait(pause):
        began = time.monotonic()
        with direct.open(gateway.url + route, timeout=PATIENCE) as response:
            assert response.read()
        seconds.append(time.monotonic() - began)
    return seconds


def replace_a_device(site: Path) -> None:
    """Under another name it is a new device, so the whole state must be carried over by rows."""
    text = site.read_text()
    assert '[devices."d0"]' in text
    site.write_text(text.replace('[devices."d0"]', '[devices."new"]'))


def live_through(benchmark: BenchmarkFixture, folder: Path, points: int, slots: int) -> None:
    with learning_gateway(folder, points, slots) as gateway, ThreadPoolExecutor() as clients:
        began, done = time.monotonic(), Event()
        pauses = {"/metrics": SCRAPE_EVERY, "/health": SCRAPE_EVERY, "/live": 1.0}
        requests = {r: clients.submit(scrape, gateway, r, s, done) for r, s in pauses.items()}

        def run() -> None:
            time.sleep(slots / 2)
            replace_a_device(folder / "site.toml")
            gateway.process.send_signal(signal.SIGHUP)
            time.sleep(max(began + slots - time.monotonic(), 0))

        try:
            benchmark.pedantic(run, rounds=1)
            health, peak = gateway.get("/health"), megabytes(gateway, "VmHWM")
        finally:
            done.set()
        longest = {route: max(each.result()) for route, each in requests.items()}
    times, sensors = health["slots"], health["sensors"]
    readings = sum(each["counts"]["readings"] for each in sensors)
    benchmark.extra_info.update(
        slots=times["run"] + times["missed"],
        missed=times["missed"],
        overruns=times["overruns"],
        step_downs=times["step_downs"],
        readings=readings,
        slot_ms=1e3 * times["compute_median"],
        worst_slot_ms=1e3 * times["compute_max"],
        worst_scrape_ms=1e3 * longest["/metrics"],
        worst_health_ms=1e3 * longest["/health"],
        peak_mb=peak,
    )
    assert (health["policy"], len(sensors)) == ("dqn", points)
    assert health["learning"]["readings"] > 0.9 * readings, "the reload has lost what was learned"
    assert readings > 0.8 * times["run"] * points / ROUND
    assert any(each["name"] == "new.t0" for each in sensors), gateway.log
    assert any(each["counts"]["lost"] for each in sensors)
    assert (folder / "state/snapshot").is_file()


def test_learning_at_1000(benchmark: BenchmarkFixture, tmp_path: Path) -> None:
    live_through(benchmark, tmp_path, 1000, 30)


def test_hundred_slots_at_20000(benchmark: BenchmarkFixture, tmp_path: Path) -> None:
    live_through(benchmark, tmp_path, 20_000, round(100 * SCALE))
