"""The shipped network for any site, on sites that it has never seen."""

import subprocess
import sys

import numpy as np
import pytest

from edgecore import Engine, Model
from edgecore._core import Rule
from edgecore.evaluation.replay import replay
from edgecore.evaluation.rollout import rollout
from edgecore.fitting.site import unfitted_site
from edgecore.model.made_up_site import building
from edgecore.model.membership import knowing_nothing
from edgecore.policies import Policy, resolve_policy
from edgecore.policies.names import ANY_SITE
from edgecore.policies.policy_file import read_policy
from edgecore.scenarios import load_scenario
from edgecore.training.any_site.network import FloatNetwork
from edgecore.training.any_site.sites import draw_trial

from support.gateway import Rig, write_site
from support.sites import CLIENTS, as_log, rooms
from support.training import tensor_types

WEIGHTS = {k: np.array(v, np.float32) for k, v in read_policy(ANY_SITE).notes["weights"].items()}


def as_policy(weights):
    return Policy("float", Rule.LIST_NETWORK, network=FloatNetwork(weights))


def error(policy):
    """The geometric mean over some made-up sites and their clients."""
    errors = []
    for seed in range(12):
        trial = draw_trial(np.random.default_rng([77, seed]), 600)
        trace = rollout(trial.scenario, policy, recording=trial.recording)
        errors += list(np.nanmean(trace.squared_error[0, trial.warm_up :], axis=0))
    return np.exp(np.mean(np.log(np.maximum(errors, 1e-4))))


def test_it_keeps_up_with_the_planner_where_an_untrained_one_does_not():
    random = np.random.default_rng(0)
    untrained = {k: random.normal(0, 0.2, v.shape).astype(np.float32) for k, v in WEIGHTS.items()}
    assert error(ANY_SITE) < 1.12 * error("lookahead") < error(as_policy(untrained))


def test_it_is_int8_and_makes_choices_of_its_own():
    assert tensor_types(ANY_SITE) <= {np.int8, np.int32}
    log = as_log(rooms(rows=300, sensors=12))
    ours, planned = (replay(unfitted_site(log, CLIENTS), log, p) for p in (ANY_SITE, "lookahead"))
    assert np.mean(ours.polls != planned.polls) > 0.2


def test_its_features_have_no_units():
    def features(scale):
        spread = scale**2 * np.diag([4, 1, 0.3, 0.1, 2])
        model = Model(0.9 * np.eye(5), spread, sensor_noise=0.1 * scale**2, level=7 * scale)
        engine = Engine(model, ["max every 3", "mean every 2 from 1"], "dqn")
        for slot in range(20):
            engine.advance()
            engine.observe(slot % 5, scale * (7 + np.sin(slot)))
        engine.advance()
        engine.choose()
        return engine._core.features().copy()

    assert features(1.0).std() > 0.1
    np.testing.assert_allclose(features(1e4), features(1.0), atol=0.01)


@pytest.mark.parametrize(("sensors", "polls"), [(1, 1), (3, 2), (1000, 50)])
def test_it_fills_the_allowance_of_a_site_of_any_size(sensors, polls):
    model = building([f"s{number}" for number in range(sensors)], factors=1)
    engine = Engine(model, CLIENTS, "dqn", polls_per_slot=polls)
    for _ in range(10):
        engine.advance()
        planned = engine.plan()
        assert len(set(planned)) == polls
        for sensor in planned:
            engine.observe(sensor, 21.0)


def test_a_cold_gateway_runs_it_and_goes_on_when_a_sensor_joins(tmp_path):
    rig = Rig(write_site(tmp_path, policy="dqn"))
    rig.run(100)
    snapshot = rig.gateway.snapshot()
    rig = Rig(write_site(tmp_path, names=list("abcd"), policy="dqn"))
    rig.gateway.restore(snapshot)
    assert set(rig.run(60)) == set("abcd")
    assert (rig.gateway.status().policy, rig.warnings) == ("dqn", "")


def test_with_no_runtime_the_planner_runs_and_the_log_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("edgecore.policies.tflite._RUNTIMES", ("absent_runtime",))
    assert len(Rig(write_site(tmp_path, policy="dqn")).run(9)) == 9
    assert "running lookahead, as the policy was refused" in caplog.text
    assert "absent_runtime is not installed" in caplog.text

    caplog.set_level("INFO")
    rig = Rig(write_site(tmp_path / "default"))
    assert (len(rig.run(9)), rig.gateway.status().policy, rig.warnings) == (9, "lookahead", "")
    assert "running lookahead in place of dqn: " in caplog.text


def test_auto_is_the_network_only_where_the_site_learns():
    by_hand = building(list("abc"))
    fitted = by_hand.replace(notes={"family": "trends"})
    assert Engine(fitted, CLIENTS, "auto").policy == "dqn"
    assert Engine(fitted, CLIENTS, "auto", learn=False).policy == "lookahead"
    assert Engine(by_hand, CLIENTS, "auto").policy == "lookahead"


def test_a_cold_copy_of_a_built_in_scenario_gets_the_network_for_any_site():
    site = load_scenario("periodic")
    assert resolve_policy("dqn", site.model, site.clients).rule == Rule.SENSOR_NETWORK
    assert (
        resolve_policy("dqn", knowing_nothing(site.model), site.clients).rule == Rule.POINT_NETWORK
    )


def test_the_runtime_starts_without_a_word():
    code = "import edgecore.scenarios as s; s.load_scenario('periodic').engine('dqn'); exit('end')"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stderr == b"end\n"
