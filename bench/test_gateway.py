"""The live gateway: punctuality under load, memory, and what the real-time settings gain.

Each case runs `edgecore run` on the `periodic` scenario, with 20 devices over Modbus TCP. Its
figures are printed and go into the benchmark's `extra_info`. EDGECORE_BENCH_SCALE=0.1 makes
every run a tenth as long; at 1 the file takes about four minutes.
"""

import asyncio
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from sites import megabytes

from edgecore.firmware_sim import Fleet
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from support.gateway import GatewayProcess, toml

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

SCALE = float(os.environ.get("EDGECORE_BENCH_SCALE", "1"))
POLICY = os.environ.get("EDGECORE_BENCH_POLICY", "dqn")
SLOT = 0.01  # seconds
QUERIES_PER_SECOND = 1000
CONNECTIONS = 8

Figures = dict[str, Any]
Measure = Callable[[Callable[[], Figures]], Figures]

EMPTY_LOOP = """
import asyncio, sys, time
async def run(slot, slots):
    start, due, missed = time.monotonic(), 0, 0
    while due < slots:
        await asyncio.sleep(start + due * slot - time.monotonic())
        now = int((time.monotonic() - start) / slot + 1e-6)
        missed, due = missed + max(min(now, slots) - due, 0), now + 1
    print(missed / slots)
print(flush=True)
asyncio.run(run(float(sys.argv[1]), int(sys.argv[2])))
"""


@contextmanager
def periodic_gateway(
    folder: Path, slot: float, realtime: dict[str, Any] | None = None
) -> Iterator[GatewayProcess]:
    scenario = load_scenario("periodic")
    scenario.model.save(folder / "model.json")
    settings = {"slot": f"{slot}s", "policy": POLICY, "model": "model.json", "http": "127.0.0.1:0"}
    tables = {"gateway": settings, "realtime": realtime or {}}
    tables |= {f"clients.{client.name}": {"query": client.text} for client in scenario.clients}
    readings = sample_episode(scenario, 10_000, 0).readings
    with Fleet(readings, scenario.model.sensors, slot=slot) as fleet:
        (folder / "site.toml").write_text(toml(tables) + fleet.site_tables())
        with GatewayProcess(folder / "site.toml") as gateway:
            assert gateway.get("/health")["policy"] == POLICY
            yield gateway


def processor_seconds(gateway: GatewayProcess) -> float:
    fields = Path(f"/proc/{gateway.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def query(url: str, seconds: float) -> int:
    """Asks at a steady rate, and returns the number of answers."""
    address, start = urlsplit(url), time.monotonic()

    async def keep_asking(number: int) -> int:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        route = "/answers/max" if number % 2 else "/answers/count"
        answers = 0
        for turn in range(number, round(seconds * QUERIES_PER_SECOND), CONNECTIONS):
            if time.monotonic() > start + seconds:
                break
            await asyncio.sleep(start + turn / QUERIES_PER_SECOND - time.monotonic())
            writer.write(f"GET {route} HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.findall(rb"(?i)content-length: (\d+)", head)[0]))
            answers += head.startswith(b"HTTP/1.1 200")
        writer.close()
        return answers

    return sum(await asyncio.gather(*map(keep_asking, range(CONNECTIONS))))


@pytest.fixture
def measure(benchmark: BenchmarkFixture, capsys: pytest.CaptureFixture[str]) -> Measure:
    """Runs a function once, and keeps the figures that it returns."""

    def run(function: Callable[[], Figures]) -> Figures:
        once: Callable[..., Figures] = benchmark.pedantic
        figures = once(function, rounds=1, iterations=1)
        benchmark.extra_info.update(figures)
        with capsys.disabled():
            print(f"\n{benchmark.name}: {json.dumps(figures)}")
        return figures

    benchmark.group = "gateway"
    return run


def test_missed_slots_under_http_load(measure: Measure, tmp_path: Path) -> None:
    seconds = 60 * SCALE
    command = [sys.executable, "-c", EMPTY_LOOP, str(SLOT), str(round(seconds / SLOT))]

    def load() -> Figures:
        with subprocess.Popen(command, stdout=subprocess.PIPE) as empty_loop:
            assert empty_loop.stdout
            empty_loop.stdout.readline()
            before = gateway.get("/health")["slots"]
            idle = processor_seconds(gateway)
            answers = asyncio.run(query(gateway.url, seconds))
            busy = processor_seconds(gateway) - idle
            after = gateway.get("/health")["slots"]
            empty_share = float(empty_loop.stdout.read())
        missed, run = (after[key] - before[key] for key in ("missed", "run"))
        return {
            "queries_per_second": answers / seconds,
            "missed_percent": 100 * missed / (missed + run),
            "empty_loop_missed_percent": 100 * empty_share,
            "processor_percent": 100 * busy / seconds,
            "overruns": after["overruns"] - before["overruns"],
            "jitter_p99_ms": 1e3 * after["jitter_p99"],
            "peak_resident_mb": megabytes(gateway, "VmHWM"),
        }

    with periodic_gateway(tmp_path, SLOT) as gateway:
        figures = measure(load)
    assert figures["queries_per_second"] > 0.9 * QUERIES_PER_SECOND
    assert figures["missed_percent"] < 1 + 2 * figures["empty_loop_missed_percent"]
    assert figures["peak_resident_mb"] < 100


def test_peak_memory_is_under_100_mb(measure: Measure, tmp_path: Path) -> None:
    def peak() -> Figures:
        asyncio.run(query(gateway.url, 2))
        gateway.get("/live")
        return {"peak_mb": megabytes(gateway, "VmHWM")}

    with periodic_gateway(tmp_path, SLOT) as gateway:
        assert measure(peak)["peak_mb"] < 100


def test_memory_over_100_000_slots(measure: Measure, tmp_path: Path) -> None:
    deadline = time.monotonic() + 30 + 300 * SCALE

    def resident_after(slots: float) -> tuple[int, float]:
        while (run := gateway.get("/health")["slots"]["run"]) < slots:
            assert time.monotonic() < deadline, f"only {run} slots ran: is the machine busy?"
            asyncio.run(query(gateway.url, 0.1))
            time.sleep(0.4)
        return run, megabytes(gateway)

    def grow() -> Figures:
        first, warm = resident_after(10_000 * SCALE)
        last, late = resident_after(first + 100_000 * SCALE)
        return {"slots": last - first, "resident_mb": warm, "growth_mb": late - warm}

    with periodic_gateway(tmp_path, 0.001) as gateway:
        assert measure(grow)["growth_mb"] < 1


REALTIME: dict[str, dict[str, Any]] = {
    "none": {},
    "cpus": {"cpus": [0]},
    "lock_memory": {"lock_memory": True},
    "priority": {"priority": 10},
    "all": {"cpus": [0], "lock_memory": True, "priority": 10},
}


@pytest.mark.parametrize("settings", REALTIME)
def test_jitter_on_a_busy_machine(measure: Measure, tmp_path: Path, settings: str) -> None:
    """One busy process for each processor competes with the gateway."""
    seconds = 10 * SCALE
    spin = f"import time\nend = time.monotonic() + {seconds}\nwhile time.monotonic() < end: pass"

    def compete() -> Figures:
        with ExitStack() as stack:
            for _ in os.sched_getaffinity(0):
                stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
        health = gateway.get("/health")
        times = health["slots"]
        return {
            **{f"{key}_ms": 1e3 * times[key] for key in times if key.startswith("jitter")},
            "missed": times["missed"],
            "run": times["run"],
            "not_permitted": [each for each in health["warnings"] if each.startswith("realtime")],
        }

    with periodic_gateway(tmp_path, SLOT, REALTIME[settings]) as gateway:
        figures = measure(compete)
    # Even with every processor taken, the usual slot starts on time, and nearly all of them run.
    assert figures["jitter_median_ms"] < 1e3 * SLOT / 4
    assert figures["missed"] < 0.1 * figures["run"]
