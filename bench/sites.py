"""The models that the latency benchmarks run on."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from edgecore import Engine, Model, Scenario
from edgecore.common.checks import Floats
from edgecore.model.made_up_site import building
from edgecore.scenarios.world import sample_episode

STRUCTURES = ("dense", "sparse", "diagonal", "identity")
SIZES = (20, 50, 200, 500)
CLIENT_COUNTS = (2, 8, 32)
LARGE_SIZES = (200, 1000, 5000, 10_000)
PERIOD = 6
POINTS_A_POLL = 20
DEFAULT_CLIENTS = {
    "summaries": ("max every 7", "count 22.. every 7 from 3"),
    "each": ("each every 1",),
}


def _transition(size: int, structure: str, random: np.random.Generator) -> Floats:
    if structure == "dense":
        return np.asarray(0.95 * np.linalg.qr(random.standard_normal((size, size)))[0])
    if structure == "sparse":
        return 0.7 * np.eye(size) + 0.12 * (np.eye(size, k=1) + np.eye(size, k=-1))
    return np.diag(random.uniform(0.8, 0.99, size)) if structure == "diagonal" else np.eye(size)


def random_model(size: int, structure: str = "dense") -> Model:
    random = np.random.default_rng(size)
    mixing = random.standard_normal((size, size)) / np.sqrt(size)
    return Model(
        transition=_transition(size, structure, random),
        process_noise=mixing @ mixing.T + 0.5 * np.eye(size),
        sensor_noise=1,
        mean=random.standard_normal(size),
        covariance=np.eye(size),
    )


def large_site(size: int, polls: int) -> Scenario:
    model = building([f"s{number}" for number in range(size)], factors=6).replace(step=1.0)
    clients = [f"max every {PERIOD}", f"count 22.. every {PERIOD} from 3"]
    return Scenario("large", model, clients, polls_per_slot=polls)


def many_clients(count: int) -> list[str]:
    """Maxima and counts in turn, spread over the phases of one period."""
    queries = itertools.cycle(["max", "count -5..0"])
    return [f"{next(queries)} every 12 from {index * 5 % 12}" for index in range(count)]


def slot_runner(scenario: Scenario, engine: Engine, slots: int = 3000) -> Callable[[], None]:
    """Each call is one slot: predict, choose and update, on the readings of one long episode."""
    rows = itertools.cycle(sample_episode(scenario, slots).readings.tolist())

    def slot() -> None:
        engine.advance()
        sensor = engine.choose() or 0
        engine.observe(sensor, next(rows)[sensor])

    return slot


def megabytes(gateway: Any, field: str = "VmRSS") -> float:
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) * 1024 / 1e6
