"""Saves a run's progress beside its output, so that the same command can resume it."""

import dataclasses
import hashlib
import io
import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from edgecore.common.files import write_atomically
from edgecore.training.worlds import World

VERSION = 1


@dataclass
class Progress:
    rounds: int = 0
    best_cost: float = math.inf
    best_weights: list[Any] = field(default_factory=list)


def run_key(world: World, settings: Any) -> str:
    """Equal for two runs only if one can continue the other."""
    scenario, model = world.scenario, world.scenario.model
    clients = [(client.text, client.weight, client.tolerance) for client in scenario.clients]
    recipe = dataclasses.replace(settings, threads=None)
    described = (VERSION, model.fingerprint, model.tuning, clients, scenario.polls_per_slot, recipe)
    digest = hashlib.sha256(repr((*described, world.slots)).encode())
    recorded = [world.recording.readings] if world.recording else []
    for array in (model.sensor_noise, model.loss, model.covariance, scenario.costs, *recorded):
        digest.update(array.tobytes())
    return digest.hexdigest()


def load_arrays(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        with np.load(io.BytesIO(path.read_bytes())) as file:
            return dict(file)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError):
        return {}


class Checkpoint:
    def __init__(self, out: Path, key: str, variables: Sequence[Any]) -> None:
        self.path = out.with_name(f"{out.name}.checkpoint")
        self._key = key
        self._variables = variables

    def save(self, progress: Progress) -> None:
        arrays: dict[str, Any] = {
            **{f"now{i}": np.asarray(variable) for i, variable in enumerate(self._variables)},
            **{f"best{i}": weights for i, weights in enumerate(progress.best_weights)},
        }
        buffer = io.BytesIO()
        np.savez(buffer, key=self._key, rounds=progress.rounds, cost=progress.best_cost, **arrays)
        write_atomically(self.path, buffer.getvalue())

    def resume(self) -> Progress | None:
        """Loads the variables. None if the checkpoint is missing, damaged or another run's."""
        stored = load_arrays(self.path)
        if stored.get("key") != self._key:
            return None
        for index, variable in enumerate(self._variables):
            variable.assign(stored[f"now{index}"])
        count = sum(name.startswith("best") for name in stored)
        best = [stored[f"best{index}"] for index in range(count)]
        return Progress(int(stored["rounds"]), float(stored["cost"]), best)
