"""The findings of Holm et al. (2023), each as a figure and the range that would bear it out.

The paper gives most of them in words. Here "similar" is within 10%, and "about as good" within 5%.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edgecore.training.study.measures import Measures

_SIMILAR = 0.1
_AS_GOOD = 0.05
_NEAR_ZERO, _HIGH = (-2, 2), (7, 12)
_NAMED_SENSORS = [0, 5, 7, 16]  # the paper counts from 1


@dataclass(frozen=True)
class Claim:
    scenarios: tuple[str, ...]
    """It is measured in the first, and needs them all."""
    text: str
    figure: str
    measure: Callable[[Measures], float]
    low: float = -math.inf
    high: float = math.inf
    is_about_answers: bool = True
    """If not, it is about the polls, which are the same with either kind of answer."""


def _over_all_benchmarks(m: Measures) -> float:
    return m.over("paper", *m.benchmarks)


def _max_age_over_worst(m: Measures) -> float:
    others = ["paper", *(name for name in m.benchmarks if name != "max-age")]
    return max(min(m.over("max-age", other, client=c) for other in others) for c in m.clients)


def _specialists_over_others(m: Measures) -> float:
    def on_its_query(client: str) -> float:
        own = [f"greedy:{client}", f"paper:{client}"]
        others = [name for name in ("paper", *m.benchmarks) if name not in own]
        return min(m.over(name, *others, client=client) for name in own)

    return max(map(on_its_query, m.clients))


def _mean_over_next_easiest(m: Measures) -> float:
    return m.cost("paper", "mean") / min(m.cost("paper", c) for c in m.clients if c != "mean") - 1


def _range_of_costs(m: Measures) -> float:
    costs = [m.cost(name) for name in ("paper", *m.benchmarks)]
    return max(costs) / min(costs) - 1


def _count_over_max(m: Measures) -> float:
    policies = ("paper", *m.benchmarks)
    return float(np.median([m.cost(name, "count") / m.cost(name, "max") for name in policies])) - 1


def _gain_from_knowing_the_time(m: Measures) -> float:
    one_step = "greedy:max", "greedy:count"
    return m.over("paper", *one_step) - m.within("geometric").over("paper", *one_step)


def _one_step_over_dqn_for_a_random_max(m: Measures) -> float:
    both = m, m.within("geometric")
    return max((each.over("greedy:max", "paper:max", client="max") for each in both), key=abs)


def _more_often(m: Measures, policy: str, values: tuple[float, float], every: int = 1) -> float:
    own, even = (m.share_of_readings(name, *values, every) for name in (policy, "max-age"))
    return own / even - 1


def _max_age_over_youngest(m: Measures) -> float:
    others = ["paper", *(name for name in m.benchmarks if name != "max-age")]
    return float(m.ages("max-age").mean() / min(m.ages(name).mean() for name in others) - 1)


def _unevenness_over_one_step(m: Measures) -> float:
    one_step = max(m.ages(f"greedy:{client}").std() for client in m.clients)
    return float(m.ages("paper").std() / one_step - 1)


def _about_polls(
    text: str,
    figure: str,
    measure: Callable[[Measures], float],
    low: float = -math.inf,
    high: float = math.inf,
) -> Claim:
    return Claim(("periodic",), text, figure, measure, low, high, is_about_answers=False)


CLAIMS = (
    Claim(
        ("periodic",),
        "The DQN gains 15% to 20% on a naive policy",
        "`paper` over `max-age`",
        lambda m: m.over("paper", "max-age"),
        high=-0.15,
    ),
    Claim(
        ("periodic",),
        "It beats `max-age` at all",
        "`paper` over `max-age`",
        lambda m: m.over("paper", "max-age"),
        high=0,
    ),
    Claim(
        ("periodic",),
        "It beats every benchmark",
        "`paper` over the best one",
        _over_all_benchmarks,
        high=0,
    ),
    Claim(
        ("periodic",),
        "Its worst cases are at most a little above `max-age`'s",
        "95th percentile, `paper` over `max-age`",
        lambda m: m.tail_over("paper", "max-age"),
        high=_SIMILAR,
    ),
    Claim(
        ("periodic",),
        "It favours the maximum, like a DQN trained for that alone",
        "`paper` over `paper:max`, on `max`",
        lambda m: m.over("paper", "paper:max", client="max"),
        high=_SIMILAR,
    ),
    Claim(
        ("periodic",),
        "A DQN for the maximum beats the one-step policy there",
        "`paper:max` over `greedy:max`, on `max`",
        lambda m: m.over("paper:max", "greedy:max", client="max"),
        high=0,
    ),
    Claim(
        ("periodic",),
        "So does a DQN for the count",
        "`paper:count` over `greedy:count`, on `count`",
        lambda m: m.over("paper:count", "greedy:count", client="count"),
        high=0,
    ),
    Claim(
        ("periodic",),
        "`max-age` is the middle ground on both queries",
        "`max-age` over the worst other policy, on its worse query",
        _max_age_over_worst,
        high=0,
    ),
    Claim(
        ("periodic", "geometric"),
        "The DQN gains more when queries are predictable",
        "`paper` over the best `greedy`, less the same in `geometric`",
        _gain_from_knowing_the_time,
        high=0,
    ),
    Claim(
        ("geometric",),
        "All policies have a similar cost",
        "the worst over the best",
        _range_of_costs,
        high=_SIMILAR,
    ),
    Claim(
        ("geometric",),
        "The DQN is still slightly ahead",
        "`paper` over the best benchmark",
        _over_all_benchmarks,
        high=0,
    ),
    Claim(
        ("geometric",),
        "It loses to the one-step policy on the maximum",
        "`paper` over `greedy:max`, on `max`",
        lambda m: m.over("paper", "greedy:max", client="max"),
        low=0,
    ),
    Claim(
        ("mixed",),
        "The DQN loses to the one-step policy for the maximum",
        "`paper` over `greedy:max`",
        lambda m: m.over("paper", "greedy:max"),
        low=0,
    ),
    Claim(
        ("mixed",),
        "It loses to the DQN for the maximum too",
        "`paper` over `paper:max`",
        lambda m: m.over("paper", "paper:max"),
        low=0,
    ),
    Claim(
        ("mixed",),
        "It is about as good as the DQN for the count",
        "`paper` over `paper:count`",
        lambda m: m.over("paper", "paper:count"),
        -_AS_GOOD,
        _AS_GOOD,
    ),
    Claim(
        ("mixed",),
        "It has the mildest worst cases",
        "95th percentile, `paper` over the best benchmark",
        lambda m: m.tail_over("paper", *m.benchmarks),
        high=0,
    ),
    Claim(
        ("mixed",),
        "The count tends to have the larger error",
        "`count` over `max`, for the median policy",
        _count_over_max,
        low=0,
    ),
    Claim(
        ("mixed", "geometric"),
        "For a random `max`, one step is about as good as a DQN",
        "`greedy:max` over `paper:max` on `max`, at its furthest here or in `geometric`",
        _one_step_over_dqn_for_a_random_max,
        -_AS_GOOD,
        _AS_GOOD,
    ),
    Claim(
        ("four-clients",),
        "The DQN beats every benchmark",
        "`paper` over the best one",
        _over_all_benchmarks,
        high=0,
    ),
    Claim(
        ("four-clients",),
        "Each query is served best by a policy made for it",
        "the better of its two over the best other, on the worst query",
        _specialists_over_others,
        high=0,
    ),
    Claim(
        ("four-clients",),
        "The mean is the easiest query",
        "`mean` over the next easiest, under `paper`",
        _mean_over_next_easiest,
        high=0,
    ),
    Claim(
        ("four-clients",),
        "A DQN for the state serves the maximum and the count worse",
        "`paper:state` over `paper`, on the nearer of the two",
        lambda m: min(m.over("paper:state", "paper", client=c) for c in ("max", "count")),
        low=0,
    ),
    _about_polls(
        "The DQN tracks the state worse than `max-age`",
        "the state's squared error, `paper` over `max-age`",
        lambda m: m.state_error("paper") / m.state_error("max-age") - 1,
        low=0,
    ),
    _about_polls(
        "`max-age` keeps the readings youngest",
        "its mean age over the next lowest",
        _max_age_over_youngest,
        high=0,
    ),
    _about_polls(
        "The DQN's ages are the most uneven",
        "their spread over sensors, `paper` over the more uneven `greedy`",
        _unevenness_over_one_step,
        low=0,
    ),
    _about_polls(
        "The DQN spends most of its polls on a few sensors",
        "the share of its four favourites; 20% is even",
        lambda m: m.favourites_share("paper"),
        low=0.5,
    ),
    _about_polls(
        "They are sensors 1, 6, 8 and 17",
        "their share; 20% is even",
        lambda m: float(m.poll_shares("paper")[_NAMED_SENSORS].sum()),
        low=0.5,
    ),
    _about_polls(
        "In even slots the DQN seeks high values",
        "readings from 7 to 12, `paper` over `max-age`",
        lambda m: _more_often(m, "paper", _HIGH, every=2),
        low=0,
    ),
    _about_polls(
        "It has a second peak there, near 0",
        "readings from −2 to 2, `paper` over `max-age`",
        lambda m: _more_often(m, "paper", _NEAR_ZERO, every=2),
        low=0,
    ),
    _about_polls(
        "The one-step policy for the maximum seeks high values",
        "readings from 7 to 12, `greedy:max` over `max-age`",
        lambda m: _more_often(m, "greedy:max", _HIGH),
        low=0,
    ),
    _about_polls(
        "The one for the count seeks values near 0",
        "readings from −2 to 2, `greedy:count` over `max-age`",
        lambda m: _more_often(m, "greedy:count", _NEAR_ZERO),
        low=0,
    ),
    _about_polls(
        "Neither depends on the slot in the period",
        "the range of the six slots' mean readings, in standard deviations",
        lambda m: max(m.swing_over_period(f"greedy:{client}") for client in m.clients),
        high=_SIMILAR,
    ),
)
