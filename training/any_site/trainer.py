"""Trains the network that serves any site, or carries the shipped one on for one site."""

import dataclasses
import hashlib
import io
import logging
import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from functools import partial
from pathlib import Path

import numpy as np

from edgecore._core import LIST_FEATURE_VERSION, LIST_SHAPE, Rule
from edgecore.common.files import write_atomically
from edgecore.errors import InputError
from edgecore.logs import Log
from edgecore.policies import Policy
from edgecore.policies.names import ANY_SITE
from edgecore.policies.policy_file import PolicyFile, read_policy, write_policy
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import Recording
from edgecore.training.any_site.futures import Futures, play_futures
from edgecore.training.any_site.network import FloatNetwork, Weights, first_weights
from edgecore.training.any_site.settings import AnySiteSettings
from edgecore.training.any_site.sites import Trial, draw_trial, trial_of_site
from edgecore.training.checkpoint import load_arrays, run_key
from edgecore.training.pools import pool
from edgecore.training.report import Report
from edgecore.training.worlds import Purpose, World, derived_seed

_HELD_OUT = 5  # every so many trials

Draw = Callable[[np.random.Generator], Trial]
Progress = Callable[[float], None]

log = logging.getLogger(__name__)


def train(
    out: Path,
    settings: AnySiteSettings,
    logs: Sequence[Log] = (),
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> float:
    """Trains on made-up sites and on parts of `logs`. Returns its gain on held-out decisions."""
    draw = partial(draw_trial, slots=settings.trial_slots, logs=logs)
    key = hashlib.sha256(b"".join([repr(settings).encode(), *(x.values.tobytes() for x in logs)]))
    start = first_weights(settings.width, settings.seed)
    with pool(workers, cluster) as executor:
        played = _play(draw, start, settings, _store(out, key.hexdigest()), executor, progress)
    sources = [Path(each.source).name for each in logs]
    file, gain = _fitted(start, played, settings, {"logs": sources})
    write_policy(out, file)
    shutil.rmtree(_store(out, ""))
    return gain


def tune(
    scenario: Scenario,
    out: Path,
    settings: AnySiteSettings,
    *,
    recording: Recording | None = None,
    progress: Progress | None = None,
) -> Report:
    """Writes the tuned network if it beats the shipped one on held-out episodes, else that one."""
    world, shipped = World(scenario, recording, settings.threads), read_policy(ANY_SITE)
    draw = partial(trial_of_site, world=world, slots=settings.trial_slots)
    with pool(1, None) as executor:
        store = _store(out, run_key(world, settings))
        played = _play(draw, _weights(shipped), settings, store, executor, progress)
    tuned, _ = _fitted(_weights(shipped), played, settings, {"tuned_to": scenario.name})
    write_policy(candidate := store / out.name, tuned)

    def cost(policy: Policy | Path | str, purpose: Purpose) -> float:
        seed = derived_seed(settings.seed, purpose)
        named = str(policy) if isinstance(policy, Path) else policy
        return world.held_out_cost(named, settings.report_episodes, seed)

    wins = cost(candidate, Purpose.VALIDATION) < cost(ANY_SITE, Purpose.VALIDATION)
    if not wins:
        log.info("the tuned network did not beat the shipped one, so that one is written")
    write_policy(out, kept := tuned if wins else shipped)
    shutil.rmtree(_store(out, ""))
    as_float = Policy("float", Rule.LIST_NETWORK, network=FloatNetwork(_weights(kept)))
    policies: tuple[Policy | Path | str, ...] = (out, as_float, "lookahead")
    return Report(*(cost(policy, Purpose.REPORT) for policy in policies))


def _weights(file: PolicyFile) -> Weights:
    return {name: np.array(each, np.float32) for name, each in file.notes["weights"].items()}


def _store(out: Path, key: str) -> Path:
    """Where finished trials wait, so that the same command can carry on after an interruption."""
    return out.with_name(f"{out.name}.trials") / key[:16]


def _play_one(draw: Draw, weights: Weights, settings: AnySiteSettings, index: int) -> Futures:
    seed = derived_seed(settings.seed, Purpose.TRAINING, index)
    return play_futures(draw(np.random.default_rng(seed)), FloatNetwork(weights), seed, settings)


def _play(
    draw: Draw,
    weights: Weights,
    settings: AnySiteSettings,
    store: Path,
    executor: Executor,
    progress: Progress | None,
) -> list[Futures]:
    store.mkdir(parents=True, exist_ok=True)
    stored = {index: load_arrays(store / f"{index}.npz") for index in range(settings.trials)}
    played = {index: Futures(**arrays) for index, arrays in stored.items() if arrays}
    pending = {
        executor.submit(_play_one, draw, weights, settings, index): index
        for index in stored.keys() - played.keys()
    }
    for future in as_completed(pending):
        futures = played[pending[future]] = future.result()
        np.savez(buffer := io.BytesIO(), **futures._asdict())
        write_atomically(store / f"{pending[future]}.npz", buffer.getvalue())
        if progress:
            progress(len(played) / settings.trials)
    return [played[index] for index in sorted(played)]


def _joined(parts: Sequence[Futures]) -> Futures:
    return Futures(*map(np.concatenate, zip(*parts, strict=True)))


def _fitted(
    start: Weights, played: list[Futures], settings: AnySiteSettings, notes: dict[str, object]
) -> tuple[PolicyFile, float]:
    from edgecore.training.any_site import fitting  # TensorFlow does not survive a fork

    held_out = _joined(played[::_HELD_OUT])
    seen = _joined([each for index, each in enumerate(played) if index % _HELD_OUT])
    if not (seen.costs.any() and held_out.costs.any()):
        raise InputError(
            "there is nothing to learn, since the age cap or the tolerances settle every poll, or "
            "no query has any error. Use the policy 'lookahead'"
        )
    weights = fitting.anchored(fitting.fit(start, seen, settings), held_out, settings)
    plain = {name: np.round(each.astype(float), 5).tolist() for name, each in weights.items()}
    file = PolicyFile(
        feature_version=LIST_FEATURE_VERSION,
        inputs="list",
        centres=(0.0,) * LIST_SHAPE[1],
        scales=(1.0,) * LIST_SHAPE[1],
        notes={"recipe": "any site", "settings": dataclasses.asdict(settings), "weights": plain}
        | notes,
        flatbuffer=fitting.flatbuffer(weights, seen),
    )
    return file, fitting.gain(weights, held_out, settings)
