"""Plays a site from cold, and notes what the engine knew of each point beside the truth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from edgecore import Deployment, Engine, Scenario, _core
from edgecore.common.checks import Floats
from edgecore.logs import Log
from edgecore.model.membership import Member, cold_model
from edgecore.policies.corrector import set_corrector
from edgecore.policies.policy_file import PolicyFile
from edgecore.scenarios.world import Recording, open_batch, play, take_state, usable
from edgecore.training.any_site.made_up_logs import log_uniform
from edgecore.training.experience import Singles
from edgecore.training.points.plants import made_up_plant
from edgecore.training.points.settings import EXAMPLES_A_SITE

_REAL_SHARE = 0.4  # of the sites, where there are real logs
_RESTARTED_SHARE = 0.4
_LARGEST_CHANGE = 1e4  # in a point's scale


class Examples(NamedTuple):
    """A row for each point and moment. Sizes count from its last reading, in its scale."""

    features: Singles
    shifts: Singles
    bounds: Singles
    truth: Singles
    weights: Singles
    moments: Singles
    """The same number for the rows of one site and slot."""

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        firsts = np.cumsum([0, *(part.moments.max(initial=-1) + 1 for part in parts)])
        parts = [p._replace(moments=p.moments + n) for p, n in zip(parts, firsts, strict=False)]
        return cls(*(np.concatenate(each, dtype=np.float32) for each in zip(*parts, strict=True)))


def _part_of(random: Generator, log: Log, rows: int, points: int) -> Log:
    """Some columns of one kind, at one of several paces, and now and then upside down."""
    stride = int(random.choice([1, 1, 1, 2, 3, 6]))
    stride = max(min(stride, len(log.values) // 1200), 1)
    first = int(random.integers(max(len(log.values) - rows * stride, 0) + 1))
    values = usable(log.values[first : first + rows * stride : stride])
    kinds = np.array([name.rpartition(".")[2] * ("." in name) for name in log.names])
    is_useful = (np.isfinite(values).mean(axis=0) > 0.5) & (kinds == random.choice(kinds))
    columns = random.permutation(np.flatnonzero(is_useful))[:points]
    values = values[:, columns] * random.choice([1, 1, 1, 1, -1])
    names = tuple(f"s{n}" for n in range(len(columns)))
    return Log(names, values, log.step * stride, (log.start or 0.0) + first * log.step)


def draw_site(random: Generator, logs: Sequence[Log]) -> tuple[Scenario, Log]:
    points = int(log_uniform(random, 6, 70)[0])
    rows = int(log_uniform(random, 1000, 6000)[0])
    log = None
    if logs and random.random() < _REAL_SHARE:
        log = _part_of(random, logs[int(random.integers(len(logs)))], rows, points)
    if log is None or len(log.names) < 4:
        log = made_up_plant(random, rows, points)
    edge = float(np.nanquantile(log.values, random.uniform(0.2, 0.9)))
    summaries = ["max", "min", f"count {edge!r}..", "sum"]
    period = int(random.integers(1, 11))
    clients = [
        f"{query} every {period} from {random.integers(period)}"
        for query in random.permutation(summaries)[: random.integers(1, 4)]
    ]
    rounds = log_uniform(random, 4, 50)[0]
    scenario = Scenario(
        log.source,
        cold_model([Member(name, name) for name in log.names], log.step),
        ["each every 1"] if random.random() < 0.4 else clients,
        polls_per_slot=1.0 if random.random() < 0.5 else len(log.names) / rounds,
        samples=128,
        deployment=Deployment(),
    )
    return scenario, log


def _weights(changes: Floats, scales: Floats, points: NDArray[np.intp]) -> Floats:
    """An error counts in a unit between the point's scale now and its mean change over the log."""
    usual = np.bincount(points, np.abs(changes)) / np.maximum(np.bincount(points), 1)
    return np.asarray(np.sqrt(np.clip(scales / (usual[points] + 1e-300), 1e-3, 30)))


def _play(
    scenario: Scenario,
    policy: str,
    corrector: PolicyFile | None,
    recording: Recording,
    slots: NDArray[np.int64],
) -> tuple[Engine, list[tuple[Singles, Floats]]]:
    """The engine after the last of `slots`, and what it knew in each."""
    engine = scenario.engine(policy)
    _core.clear_corrector(engine._core)
    if corrector:
        set_corrector(engine._core, len(scenario.model.sensors), corrector)
    first = recording.first_rows[0]
    batch = open_batch(engine, range(1), slots[-1] + 1 - first, 0, recording, threads=1)
    taken = []
    for slot in slots:
        play(batch, engine, slot + 1 - first)
        taken.append(_core.point_examples(batch))
    take_state(engine, batch)
    return engine, taken


def play_site(seed: Sequence[int], logs: Sequence[Log], corrector: PolicyFile | None) -> Examples:
    """The polls are the planner's, on the distributions that `corrector` gives. Some sites start
    again late in the log from what they have learned, as a fitted one does."""
    random = np.random.default_rng(seed)
    scenario, log = draw_site(random, logs)
    rows, count = log.values.shape
    policy = "round-robin" if random.random() < 0.1 else "lookahead"
    lost = random.random(log.values.shape) < random.choice([0, 0.02, 0.1], p=[0.6, 0.3, 0.1])
    if random.random() < 0.25:  # one point goes unread for long, while the others are read
        first = int(random.integers(rows))
        lost[first : first + int(log_uniform(random, 50, rows)[0]), random.integers(count)] = True
    readings, start = np.where(lost, np.nan, log.values), log.start or 0.0
    slots = np.sort(random.choice(rows, min(EXAMPLES_A_SITE // count, rows), replace=False))
    before = len(slots) * 3 // 4 if random.random() < _RESTARTED_SHARE else len(slots)
    engine, taken = _play(scenario, policy, corrector, Recording(readings, start), slots[:before])
    if before < len(slots):
        later = Recording(readings, start, first_rows=[int(slots[before - 1]) + 1])
        taken += _play(
            scenario.replace(model=engine.learned_model()), policy, corrector, later, slots[before:]
        )[1]
    features, facts = map(np.stack, zip(*taken, strict=True))
    ages, lasts, scales, lows, highs = np.moveaxis(facts[..., :5], -1, 0)
    truth = log.values[slots]
    moments, points = np.nonzero((ages > 0) & np.isfinite(truth) & (lows < highs))
    kept = moments, points
    lasts, scales = lasts[kept][:, np.newaxis], scales[kept][:, np.newaxis]

    def scaled(sizes: Floats) -> Singles:
        return np.asarray(np.clip(sizes / scales, -_LARGEST_CHANGE, _LARGEST_CHANGE), np.float32)

    changes = truth[kept][:, np.newaxis] - lasts
    return Examples(
        features[kept],
        scaled(facts[kept][:, 5:]),
        scaled(facts[kept][:, 3:5] - lasts),
        scaled(changes)[:, 0],
        _weights(changes[:, 0], scales[:, 0], points).astype(np.float32),
        moments.astype(np.float32),
    )
