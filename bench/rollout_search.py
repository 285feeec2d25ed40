"""How far the shipped policy for `periodic` is from a search that takes a second for each poll.

At each decision the network's best few polls are played out from the belief, under the network,
and the worse half is dropped again and again. The survivor is polled if it is clearly better.

The search's cost exceeds the network's by the sum of those polls' advantages (Kakade and Langford,
2002). Each is measured on futures that took no part in the choice, which needs far fewer episodes
than comparing the two policies' own costs would.
"""

import itertools
from collections.abc import Iterator

import cyclopts
import numpy as np
from scipy import stats

from edgecore import Client, Engine, Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.rollout import rollout
from edgecore.policies import resolve_policy
from edgecore.queries.timing import Every
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import open_batch, sample_episode

HORIZON = 12  # slots; by then a poll's effect on this system has all but faded
CANDIDATES = 6
AGE, MSE = 7, 3  # a feature's place, and a measure's
SITE = load_scenario("periodic").replace(samples=256)
POLICY = resolve_policy("dqn", SITE.model, SITE.clients)


def _from_slot(client: Client, slot: int) -> Client:
    assert isinstance(client.timing, Every)
    period, first = client.timing.slots(None)
    return client.replace(timing=Every(period, (first - slot) % period))


class Decision:
    """The slot after `engine`'s, as slot 0 of a scenario that starts from its belief."""

    def __init__(self, engine: Engine, ages: Floats, seeds: Iterator[int]) -> None:
        slot = engine.slot + 1
        clients = [_from_slot(client, slot) for client in SITE.clients]
        model = SITE.model.replace(mean=engine.mean, covariance=engine.covariance)
        self._site = Scenario("future", model, clients, samples=SITE.samples)
        self._slots, self._ages, self._seeds = min(HORIZON, SITE.slots - slot), ages, seeds

    def _scores(self, features: np.ndarray, step: int) -> np.ndarray:
        rows = features.reshape(len(features), len(self._ages), -1).copy()
        is_unpolled = rows[..., AGE] ** 2 > step + 0.5
        rows[..., AGE] = np.where(is_unpolled, np.sqrt(self._ages + step + 1), rows[..., AGE])
        assert POLICY.network
        return POLICY.network.scores(rows.reshape(features.shape))

    def ranking(self) -> list[int]:
        batch = open_batch(self._site.engine(POLICY), range(1), 1, 0, threads=1)
        batch.begin_slot()
        planned = batch.features.reshape(len(self._ages), -1)[:, 0]
        return [int(n) for n in np.lexsort((planned, self._scores(batch.features, 0)[0]))[::-1]]

    def costs(self, polls: list[int], futures: int) -> Floats:
        """Polls × futures. Every poll meets the same new futures."""
        seed, costs = next(self._seeds), []
        # New samples too, or the search would be paid for finding the errors of one set.
        engine = self._site.engine(POLICY, seed=seed)
        for poll in polls:
            batch = open_batch(engine, range(futures), self._slots, seed, threads=1)
            forced = np.tile(np.eye(len(self._ages), dtype=np.float32)[poll], (futures, 1))
            for step in range(self._slots):
                batch.begin_slot()
                batch.decide(self._scores(batch.features, step) if step else forced)
                batch.finish_slot()
            costs.append(np.nansum(batch.answers[..., MSE], axis=(1, 2)))
        return np.array(costs)

    def search(self, futures: int) -> tuple[int, float]:
        """The poll, and its advantage over the network's own."""
        polls = self.ranking()[:CANDIDATES]
        costs = self.costs(polls, futures)
        for kept in (2, 1):
            order = [0, *(1 + np.argsort(costs[1:].mean(axis=1))[:kept])]
            polls = [polls[place] for place in order]
            costs = np.hstack([costs[order], self.costs(polls, 2 * futures)])
        if (gains := costs[0] - costs[1]).mean() <= stats.sem(gains):
            return polls[0], 0.0
        own, found = self.costs(polls, 2 * futures).mean(axis=1)
        return polls[1], found - own


def play(number: int, futures: int, seed: int) -> tuple[float, float, int]:
    """An episode's summed MSE, the part of it that is due to the search, and the polls changed."""
    episode, engine = sample_episode(SITE, SITE.slots, seed, number), SITE.engine()
    ages, seeds = np.zeros(len(SITE.model.sensors)), itertools.count(10**6 * (number + 1))
    cost, advantages = 0.0, []
    for readings, lost in zip(episode.readings, episode.lost, strict=True):
        poll, advantage = Decision(engine, ages, seeds).search(futures)
        engine.advance()
        engine.observe(poll, None if lost[poll] else readings[poll])
        ages = np.where(np.arange(len(ages)) == poll, 0, ages + 1)
        cost += sum(engine.ask(client).mse for client in engine.due())
        advantages.append(advantage)
    return cost, sum(advantages), int(np.count_nonzero(advantages))


def _with_margin(shares: Floats) -> str:
    return f"{shares.mean():+.1%} ± {stats.t.ppf(0.975, len(shares) - 1) * stats.sem(shares):.1%}"


def main(*, episodes: int = 10, futures: int = 150, seed: int = 2026) -> None:
    """Print the search's cost over the network's, with 95% intervals."""
    own = np.nansum(rollout(SITE, POLICY, episodes=episodes, seed=seed).mse, axis=(1, 2))
    played = []
    for number in range(episodes):
        played.append(play(number, futures, seed))
        cost, advantage, changed = played[-1]
        print(f"{cost:.1f} for {own[number]:.1f}; {changed} polls for {advantage:+.1f}", flush=True)
    costs, advantages, _ = np.transpose(played)
    print(f"By the advantages: {_with_margin(advantages / own.mean())}")
    print(f"By the episodes' own costs: {_with_margin((costs - own) / own.mean())}")


if __name__ == "__main__":
    cyclopts.run(main)
