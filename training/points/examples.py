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
from edgecore.training.points.settings import EXAMPLES_A_SITE, TRIALS_A_SITE

_REAL_SHARE = 0.4  # of the sites, where there are real logs
_RESTARTED_SHARE = 0.4
_POLICIES = {"dqn": 0.6, "lookahead": 0.3, "round-robin": 0.1}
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


class Trials(NamedTuple):
    """A row for each poll that was tried, as in csrc/simulation/poll_trials.hpp."""

    features: Singles
    """At the start, after the wait, and as long after the poll."""
    sizes: Singles
    """The plain worths at those three, the site's price and the saving, over the first."""

    @classmethod
    def joined(cls, parts: Sequence[tuple[Singles, Floats | Singles]]) -> "Trials":
        none = np.zeros((0, 3, _core.POINT_SHAPE[0]), np.float32), np.zeros((0, 5))
        features, sizes = map(np.concatenate, zip(none, *parts, strict=True))
        kept = sizes[:, 0] > 0
        sizes = np.clip(sizes[kept] / sizes[kept, :1], -_LARGEST_CHANGE, _LARGEST_CHANGE)
        return cls(features[kept], sizes.astype(np.float32))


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
    rows = int(log_uniform(random, 600, 5000)[0])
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
        ["each every 1"] if random.random() < 0.5 else clients,
        polls_per_slot=1.0 if random.random() < 0.5 else len(log.names) / rounds,
        samples=128,
        deployment=Deployment(),
    )
    return scenario, log


def _weights(changes: Floats, scales: Floats, points: NDArray[np.intp]) -> Floats:
    """An error counts in a unit between the point's scale now and its mean change over the log."""
    usual = np.bincount(points, np.abs(changes)) / np.maximum(np.bincount(points), 1)
    return np.asarray(np.sqrt(np.clip(scales / (usual[points] + 1e-300), 1e-3, 30)))


class _Player:
    """Notes what an engine knows in some slots, and tries some polls from there."""

    def __init__(self, random: Generator, policy: str, network: PolicyFile | None) -> None:
        self._random, self._policy, self._network = random, policy, network
        self.taken: list[tuple[Singles, Floats]] = []
        self.tried: list[tuple[Singles, Floats]] = []

    def play(self, scenario: Scenario, recording: Recording, slots: NDArray[np.int64]) -> Engine:
        """The engine after the last of `slots`."""
        engine, count = scenario.engine(self._policy), len(scenario.model.sensors)
        _core.clear_corrector(engine._core)
        if self._network:
            set_corrector(engine._core, count, self._network)
        first = recording.first_rows[0]
        batch = open_batch(engine, range(1), slots[-1] + 1 - first, 0, recording, threads=1)
        trials = _core.PollTrials(engine._core)
        # Only a few wait at once, so that the others are polled much as ever.
        together = -(-count // 6)
        visits = count * TRIALS_A_SITE / EXAMPLES_A_SITE / together if self._network else 0
        for slot in slots:
            play(batch, engine, slot + 1 - first)
            self.taken.append(_core.point_examples(batch))
            for _ in range(int(visits + self._random.random())):
                points = self._random.choice(count, together, replace=False).tolist()
                self.tried.append(trials.run(batch, points))
        take_state(engine, batch)
        return engine


def play_site(
    seed: Sequence[int], logs: Sequence[Log], network: PolicyFile | None
) -> tuple[Examples, Trials]:
    """The polls are the network's own, or with none the planner's. Some sites start again late in
    the log from what they have learned, as a fitted one does."""
    random = np.random.default_rng(seed)
    scenario, log = draw_site(random, logs)
    rows, count = log.values.shape
    player = _Player(random, random.choice(list(_POLICIES), p=list(_POLICIES.values())), network)
    lost = random.random(log.values.shape) < random.choice([0, 0.02, 0.1], p=[0.6, 0.3, 0.1])
    if random.random() < 0.25:  # one point goes unread for long, while the others are read
        first = int(random.integers(rows))
        lost[first : first + int(log_uniform(random, 50, rows)[0]), random.integers(count)] = True
    readings, start = np.where(lost, np.nan, log.values), log.start or 0.0
    slots = np.sort(random.choice(rows, min(EXAMPLES_A_SITE // count, rows), replace=False))
    before = len(slots) * 3 // 4 if random.random() < _RESTARTED_SHARE else len(slots)
    engine = player.play(scenario, Recording(readings, start), slots[:before])
    if before < len(slots):
        later = Recording(readings, start, first_rows=[int(slots[before - 1]) + 1])
        player.play(scenario.replace(model=engine.learned_model()), later, slots[before:])
    return _examples(player.taken, log.values[slots]), Trials.joined(player.tried)


def _examples(taken: Sequence[tuple[Singles, Floats]], truth: Floats) -> Examples:
    features, facts = map(np.stack, zip(*taken, strict=True))
    ages, lasts, scales, lows, highs = np.moveaxis(facts[..., :5], -1, 0)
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
