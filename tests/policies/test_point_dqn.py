"""The DQN of a site that learns, on made-up points that it has never seen."""

import msgspec
import numpy as np
import pytest

from edgecore import Engine, InputError, _core
from edgecore.evaluation.replay import replay
from edgecore.fitting.site import unfitted_site
from edgecore.model.made_up_site import building
from edgecore.policies import corrector
from edgecore.policies.policy_file import write_policy

from support.misses import known_miss
from support.sites import as_log, wander
from support.training import tensor_types

WORTH = _core.POINT_SHAPE[1] - 1  # its place among the outputs


def walks_and_noise(seed, rows=2500):
    """A poll of the last eight tells nothing of the next slot, though their errors are largest."""
    random = np.random.default_rng(seed)
    return as_log(np.hstack([wander(random, (rows, 8), 150), random.normal(size=(rows, 8))]))


def played(log, policy):
    return replay(unfitted_site(log, ["each every 1"]), log, policy)


def error(policy):
    return np.mean([played(walks_and_noise(seed), policy).ratio for seed in range(3)])


def test_it_polls_noise_less_than_the_planner_does():
    log = walks_and_noise(0)
    ours, planned = (np.mean(played(log, each).polls[1000:] >= 8) for each in ("dqn", "lookahead"))
    assert ours < 0.95 * planned


@known_miss("it gains under 1%")
def test_it_clearly_beats_the_planner_beside_noise():
    assert error("dqn") < 0.98 * error("lookahead")


def test_untrained_action_values_do_worse_on_the_same_distributions(monkeypatch):
    random = np.random.default_rng(0)
    set_in_core = corrector.set_in_core

    def set_untrained(engine, run, *scaling):
        weights = random.normal(0, 0.1, _core.POINT_SHAPE[0])  # other ones for each replay

        def run_untrained(features):
            outputs = run(features)
            outputs[:, WORTH] = (features @ weights).clip(-128, 127)
            return outputs

        set_in_core(engine, run_untrained, *scaling)

    trained = error("dqn")
    monkeypatch.setattr(corrector, "set_in_core", set_untrained)
    assert trained < error("dqn")


def test_it_is_int8():
    assert tensor_types(corrector.SHIPPED_CORRECTOR) <= {np.int8, np.int32}


def test_a_file_of_it_polls_as_the_shipped_one_does(tmp_path):
    path, log = tmp_path / "own.tflite", walks_and_noise(0, 300)
    write_policy(path, msgspec.structs.replace(corrector.shipped_corrector(), notes={}))
    np.testing.assert_array_equal(played(log, path).polls, played(log, "dqn").polls)
    assert (played(log, "lookahead").polls != played(log, "dqn").polls).any()


def test_a_site_that_does_not_learn_refuses_such_a_file():
    with pytest.raises(InputError, match="needs a site that learns"):
        Engine(building(list("abc")), ["max every 3"], corrector.SHIPPED_CORRECTOR)
