import numpy as np
import pytest

from edgecore.training.experience import lambda_returns, play
from edgecore.training.worlds import World

from support.training import small_scenario


def returns(decided, trace_decay):
    rewards, values = np.float32([[1], [2], [3], [4]]), np.float32([[10], [20], [30], [40]])
    decided = np.array(decided, bool)[:, np.newaxis]
    return lambda_returns(rewards, values, decided, np.full(4, 0.5, "f4"), trace_decay)[:, 0]


@pytest.mark.parametrize(
    ("trace_decay", "expected"),
    [
        (0, [1 + 20 / 2, 2 + 30 / 2, 3 + 40 / 2, 40]),
        (1, [1 + 2 / 2 + 3 / 4 + 40 / 8, 2 + 3 / 2 + 40 / 4, 3 + 40 / 2, 40]),
        (0.5, [1 + (20 + 15.25) / 4, 2 + (30 + 23) / 4, 23, 40]),
    ],
)
def test_lambda_returns_by_hand(trace_decay, expected):
    assert returns([1, 1, 1, 1], trace_decay) == pytest.approx(expected)


def test_a_step_without_a_decision_passes_its_reward_back():
    assert returns([1, 0, 1, 1], 0)[0] == pytest.approx(1 + 2 / 2 + 30 / 4)


def test_with_two_polls_a_slot_the_second_bears_the_cost_and_differs_from_the_first():
    world = World(small_scenario(polls_per_slot=2, clients=["mean every 1"]), threads=1)
    experience = play(world, lambda features: 0 * features[..., 0], episodes=3, seed=0)
    assert experience.ends_slot.tolist() == [False, True] * 20
    assert not experience.costs[::2].any()
    assert experience.costs[1::2].all()
    assert (experience.actions[::2] != experience.actions[1::2]).all()
