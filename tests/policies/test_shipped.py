from pathlib import Path

import pytest

from edgecore.evaluation.costs import cost_ratio
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import SCENARIOS, load_scenario

V1_POLICY = Path(__file__).parents[1] / "fixtures" / "v1" / "periodic.tflite"


def over_the_planner(name, policy):
    scenario = load_scenario(name)
    traces = (rollout(scenario, each, episodes=300, seed=1) for each in (policy, "lookahead"))
    return cost_ratio(scenario, *traces).value


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_shipped_policy_keeps_up_with_the_planner(name):
    assert over_the_planner(name, "dqn") < 1.005


def test_a_version_1_policy_still_beats_the_planner():
    """It would not if a released feature changed its meaning."""
    assert over_the_planner("periodic", V1_POLICY) < 0.99
