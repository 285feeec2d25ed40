"""Draws the sites that the network trains on: a log, some clients and an allowance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edgecore import Deployment, Scenario
from edgecore.common.checks import Floats
from edgecore.logs import Log
from edgecore.model.membership import Member, cold_model
from edgecore.scenarios.world import Recording, usable
from edgecore.training.any_site.made_up_logs import log_uniform, made_up_log
from edgecore.training.worlds import World

_REAL_SHARE = 0.3  # of the sites, where there are real logs
_FEWEST_SENSORS, _MOST_SENSORS = 6, 48
_KINDS = {"max": 0.3, "min": 0.08, "count": 0.35, "mean": 0.12, "state": 0.1, "variance": 0.05}
_SAMPLES = 256  # a trial's answers need no more


class Trial(NamedTuple):
    """One run of a site. Its first `warm_up` slots are played, and not learned from."""

    scenario: Scenario
    recording: Recording | None
    slots: int
    warm_up: int


def _part_of(random: Generator, log: Log, rows: int, sensors: int) -> Log:
    """Some rows of some sensors of one kind, which have few gaps there."""
    first = int(random.integers(max(len(log.values) - rows, 0) + 1))
    part = log.rows(first, first + rows)
    kinds = np.array([name.rpartition(".")[2] * ("." in name) for name in log.names])
    is_whole = np.isfinite(part.values).mean(axis=0) > 0.97
    columns = random.permutation(np.flatnonzero(is_whole & (kinds == random.choice(kinds))))
    names = tuple(log.names[column] for column in columns[:sensors])
    return Log(names, usable(part.values[:, columns[:sensors]]), part.step, part.start)


def _client(random: Generator, values: Floats, period: int) -> str:
    query = str(random.choice(list(_KINDS), p=list(_KINDS.values())))
    if query == "count":
        low, high = map(float, np.nanquantile(values, np.sort(random.uniform(0.1, 0.9, 2))))
        query += f" {low!r}..{high!r}" if low < high and random.random() < 0.2 else f" {high!r}.."
    if random.random() < 0.15:
        return f"{query} about every {period}"
    return f"{query} every {period} from {random.integers(period)}"


def draw_trial(random: Generator, slots: int, logs: Sequence[Log] = ()) -> Trial:
    """A site that starts cold, and has `slots` slots after its warm-up."""
    sensors = int(log_uniform(random, _FEWEST_SENSORS, _MOST_SENSORS + 1)[0])
    warm_up = int(sensors * log_uniform(random, 10, 80)[0])
    log = made_up_log(random, warm_up + slots, sensors)
    if logs and random.random() < _REAL_SHARE:
        part = _part_of(random, logs[int(random.integers(len(logs)))], warm_up + slots, sensors)
        if len(part.names) >= _FEWEST_SENSORS and len(part.values) > slots:
            log = part
    period = int(random.integers(3, 11))
    clients = [_client(random, log.values, period) for _ in range(random.choice([1, 2, 2, 2, 3]))]
    scenario = Scenario(
        log.source,
        cold_model([Member(name, name) for name in log.names], log.step),
        clients,
        polls_per_slot=float(random.choice([0.5, 1, 2], p=[0.1, 0.75, 0.15])),
        samples=_SAMPLES,
        deployment=Deployment(),
    )
    lost = random.random(log.values.shape) < random.choice([0, 0.02, 0.1], p=[0.6, 0.3, 0.1])
    recording = Recording(np.where(lost, np.nan, log.values), log.start or 0.0, log.values)
    return Trial(scenario, recording, len(log.values), len(log.values) - slots)


def trial_of_site(random: Generator, world: World, slots: int) -> Trial:
    """In simulation, or on some of the recording's rows that are not held out."""
    scenario, warm_up = world.scenario.replace(samples=_SAMPLES), world.warm_up
    if world.recording is None:
        return Trial(scenario.replace(learn=bool(scenario.learn)), None, warm_up + slots, warm_up)
    length = min(warm_up + slots, world.training_rows)
    first = int(random.integers(world.training_rows - length + 1))
    return Trial(scenario, world.starting_at([first]), length, warm_up)
