import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from edgecore import InputError
from edgecore.evaluation.costs import cost
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import load_scenario, published_model

SAMPLES = Path(__file__).parent / "fixtures" / "v1"
EXAMPLE = Path(__file__).parents[1] / "examples" / "markov_client.toml"

# From an independent NumPy implementation, over 2,000 episodes, to about ±0.02.
REFERENCE_COSTS = {
    "periodic": {"max-age": 4.00, "lookahead": 3.08},
    "geometric": {"max-age": 4.05, "lookahead": 3.29},
    "mixed": {"max-age": 4.05, "lookahead": 3.25},
    "four-clients": {"max-age": 4.18, "lookahead": 3.57},
}


def test_the_published_model():
    model = published_model()
    assert np.count_nonzero(model.transition) == 74
    assert np.abs(np.linalg.eigvals(model.transition)).max() == pytest.approx(0.99216, abs=1e-5)
    assert np.diag(model.process_noise)[[0, 9, 10]] == pytest.approx([2.2, 4, 2.2])
    assert np.flatnonzero(model.process_noise[0]).tolist() == [0, 6, 12, 18]
    assert model.loss[[0, 9, 10, 19]] == pytest.approx([0.02, 0.02, 0.04, 0.04])
    assert not model.covariance.any()


@pytest.mark.parametrize("name", REFERENCE_COSTS)
@pytest.mark.parametrize("policy", ["max-age", "lookahead"])
def test_the_published_scenarios_cost_what_they_should(name, policy):
    scenario = load_scenario(name)
    trace = rollout(scenario, policy, episodes=200, threads=1)
    believed, actual = cost(scenario, trace.mse), cost(scenario, trace.squared_error)
    reference = REFERENCE_COSTS[name][policy]
    if policy == "max-age":
        assert believed.value == pytest.approx(reference, abs=0.02 * reference + believed.margin)
    else:
        assert believed.value < 1.01 * reference + believed.margin
    assert actual.value == pytest.approx(believed.value, abs=0.03 * reference + actual.margin)
    assert 0.89 < np.nanmean(trace.covered) < 0.94


def test_a_version_1_file_opens():
    scenario = load_scenario(SAMPLES / "scenario.toml")
    assert (scenario.name, scenario.slots, scenario.polls_per_slot) == ("scenario", 60, 1.5)
    assert scenario.costs.tolist() == [1, 2, 0.5]
    assert (scenario.model.sensors[2], scenario.model.tuning.age_cap) == ("Küche", 20)
    hottest, visitor = scenario.clients
    assert (hottest.name, hottest.weight, hottest.tolerance) == ("hottest", 2, 0.5)
    assert (visitor.timing.querying, visitor.timing.start.tolist()) == ((1,), [1, 0])
    asked = rollout(scenario, "lookahead").asked
    assert np.flatnonzero(asked[0, :, 0]).tolist() == list(range(2, 60, 6))


@pytest.mark.parametrize("path", ["models/m.json", "models\\m.json"])
def test_a_model_file_is_found_beside_the_scenario(tmp_path, path):
    (tmp_path / "models").mkdir()
    shutil.copy(SAMPLES / "library-model.json", tmp_path / "models" / "m.json")
    (tmp_path / "s.toml").write_text(f"model = '{path}'\nclients.a.query = 'max every 2min'")
    assert load_scenario(tmp_path / "s.toml").model.sensors == ("north", "south")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "upgrade edgecore"),
        ("slots = 60", "slots = 0", "slots is 0"),
        ("slots = 60", "slot = 60", "scenario.slot: unknown key: did you mean `slots`"),
        ("[1, 2, 0.5]", "[1, 2]", "costs has shape (2,)"),
        ("loss = 0.05", "loss = 1.2", "loss is 1.2"),
        ("loss = 0.05", "los = 0.05", "did you mean 'loss'"),
        ("process_noise = 1", "", "needs the field 'process_noise'"),
        ("step = 10", "", "clients.hottest: 'every 1min from 20s' needs the length of a slot"),
        ("of north", "of nort", "clients.visitor: unknown sensor 'nort'"),
        ("north, Küche", "north every 2", "clients.visitor: 'count 0.. of north every 2' has a"),
        ("[0.5, 0.5]]", "[0.5, 0.6]]", "clients.visitor: the chain's transition[1] sums to 1.1"),
        ("querying = [1]", "querying = [2]", "a querying state is 2"),
        ("weight = 2", "weight = 'two'", "clients.hottest.weight"),
        ("[model]", "[model", "not valid TOML"),
        ("[model]", "[modle]", "did you mean `model`"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, cli, old, new, message):
    path = tmp_path / "mine.toml"
    path.write_text((SAMPLES / "scenario.toml").read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        load_scenario(path)
    outcome = cli("simulate", path)
    assert outcome.status == 2
    assert message in outcome.err


def test_a_model_is_no_scenario(cli):
    assert "a model has no clients" in cli("simulate", SAMPLES / "library-model.json").err


def test_the_example_gains_from_the_planner(cli):
    flags = ("--policy", "max-age,lookahead", "--episodes", 40, "--threads", 1, "--json")
    planner = cli("simulate", EXAMPLE, *flags).json()["policies"]["lookahead"]
    assert planner["ratio"] + planner["ratio_margin"] < 0.9
