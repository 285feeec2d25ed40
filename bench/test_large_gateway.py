"""A live gateway with 1,000 Modbus sensors, 50 polls a slot and slots of a second."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import large_site, megabytes

from edgecore.firmware_sim import Fleet
from edgecore.scenarios.world import sample_episode

from support.gateway import GatewayProcess, toml

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SCALE = float(os.environ.get("EDGECORE_BENCH_SCALE", "1"))
SENSORS, POLLS = 1000, 50
BUS = 200  # sensors; a Modbus bus has only 247 units


@contextmanager
def large_gateway(folder: Path, *, cold: bool, policy: str = "auto") -> Iterator[GatewayProcess]:
    site = large_site(SENSORS, POLLS)
    settings = {"http": "127.0.0.1:0", "polls_per_slot": POLLS, "snapshot_every": "1min"}
    settings["policy"] = policy
    if not cold:
        site.model.save(folder / "model.json")
        settings["model"] = "model.json"
    tables = {"gateway": settings, "recording": {"flush_every": "30s"}}
    tables |= {f"clients.{client.name}": {"query": client.text} for client in site.clients}
    readings, text = sample_episode(site, 700).readings, toml(tables)
    with ExitStack() as stack:
        for first in range(0, SENSORS, BUS):
            part = slice(first, first + BUS)
            fleet = Fleet(readings[:, part], site.model.sensors[part], slot=1.0)
            text += stack.enter_context(fleet).site_tables()
        (folder / "site.toml").write_text(text)
        yield stack.enter_context(GatewayProcess(folder / "site.toml"))


def watch(gateway: GatewayProcess, seconds: float) -> None:
    """As an open page does, and a client."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        gateway.get("/live")
        gateway.get("/answers")
        time.sleep(1)


@pytest.mark.parametrize("policy", ["lookahead", "dqn"])
def test_large_peak_memory(benchmark: BenchmarkFixture, tmp_path: Path, policy: str) -> None:
    with large_gateway(tmp_path, cold=False, policy=policy) as gateway:
        benchmark.pedantic(watch, (gateway, 10), rounds=1)
        assert sum(s["counts"]["readings"] for s in gateway.get("/health")["sensors"]) > 5 * POLLS
        assert gateway.get("/health")["policy"] == policy
        benchmark.extra_info["peak_mb"] = megabytes(gateway, "VmHWM")


def test_ten_minutes_of_learning(benchmark: BenchmarkFixture, tmp_path: Path) -> None:
    """It starts cold and records, which is the most that such a gateway can have to do."""
    with large_gateway(tmp_path, cold=True) as gateway:
        resident = []
        for _ in range(9):
            watch(gateway, 60 * SCALE)
            resident.append(megabytes(gateway))
        benchmark.pedantic(watch, (gateway, 60 * SCALE), rounds=1)
        resident.append(megabytes(gateway))
        health, peak = gateway.get("/health"), megabytes(gateway, "VmHWM")
    slots, readings = health["slots"], sum(s["counts"]["readings"] for s in health["sensors"])
    growth = min(resident[-3:]) - min(resident[2:5])
    benchmark.extra_info.update(
        slots=slots["run"],
        missed=slots["missed"],
        readings=readings,
        slot_ms=1e3 * slots["compute_median"],
        worst_slot_ms=1e3 * slots["compute_max"],
        peak_mb=peak,
        growth_mb=growth,
    )
    assert slots["missed"] == 0
    assert readings > 0.95 * POLLS * slots["run"]
    assert health["learning"]["known_sensors"] == SENSORS
    assert growth < 2
