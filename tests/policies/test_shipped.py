from functools import cache
from pathlib import Path

import numpy as np
import pytest

from edgecore._core import Rule
from edgecore.evaluation.costs import cost_ratio
from edgecore.evaluation.rollout import rollout
from edgecore.policies import Network, Policy
from edgecore.scenarios import SCENARIOS, load_scenario

V1_POLICY = Path(__file__).parents[1] / "fixtures" / "v1" / "periodic.tflite"


class Untrained(Network):
    def __init__(self, spread, clients):
        weights = np.random.default_rng(0).standard_normal(8 + 6 * clients)
        self.weights = spread * weights.astype(np.float32)

    def scores(self, features):
        return features.reshape(len(features), -1, len(self.weights)) @ self.weights


@cache
def played(name, policy):
    scenario = load_scenario(name)
    if policy in ("silent", "untrained"):
        network = Untrained(int(policy == "untrained"), len(scenario.clients))
        policy = Policy(policy, Rule.SENSOR_NETWORK, network=network)
    return rollout(scenario, policy, episodes=300, seed=1)


def over_a_silent_network(name, policy):
    """That one ties, so a planner that takes no account of later polls settles every choice."""
    return cost_ratio(load_scenario(name), played(name, policy), played(name, "silent")).value


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_shipped_policy_beats_the_planner_or_ties_where_queries_come_at_random(name):
    ratio = cost_ratio(load_scenario(name), played(name, "dqn"), played(name, "lookahead"))
    assert ratio.value < (1.005 if name == "geometric" else 0.999)


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_shipped_policy_beats_a_silent_network(name):
    assert over_a_silent_network(name, "dqn") < 0.999


def test_a_random_network_does_not():
    assert over_a_silent_network("periodic", "untrained") >= 0.999


def test_the_planner_gains_by_planning_for_later_polls():
    assert over_a_silent_network("periodic", "lookahead") < 0.995


def test_a_version_1_policy_keeps_its_gain():
    """It would not if a released feature changed its meaning."""
    assert over_a_silent_network("periodic", V1_POLICY) < 0.99
