import subprocess
import sys

import numpy as np
import pytest

from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import load_scenario


@pytest.fixture
def simulate(cli):
    def run(*flags, scenario="periodic", episodes=8):
        return cli("simulate", scenario, "--episodes", episodes, "--threads", 1, *flags)

    return run


def test_the_figures_are_those_of_the_trace(simulate):
    report = simulate("--policy", "max-age,lookahead", "--seed", 3, "--slots", 40, "--json").json()
    assert list(report["policies"]) == ["max-age", "lookahead"]
    for name, figures in report["policies"].items():
        trace = rollout(load_scenario("periodic"), name, episodes=8, seed=3, slots=40, threads=1)
        by_episode = np.nanmean(trace.mse, axis=(1, 2))
        assert figures["mse"] == pytest.approx(by_episode.mean())
        assert figures["mse_margin"] == pytest.approx(1.96 * by_episode.std(ddof=1) / 8**0.5)
        assert figures["squared_error"] == pytest.approx(np.nanmean(trace.squared_error))
        assert figures["coverage"] == pytest.approx(np.nanmean(trace.covered))
        assert figures["polls_per_slot"] == 1
        assert figures["clients"]["count"]["queries"] == 8 * len(range(2, 40, 6))
        assert figures["clients"]["count"]["mse"] == pytest.approx(np.nanmean(trace.mse[..., 1]))
    baseline, planner = report["policies"].values()
    assert planner["ratio"] == pytest.approx(planner["mse"] / baseline["mse"])


def test_the_table_has_every_baseline_by_default(simulate):
    outcome = simulate("--slots", 12, episodes=2)
    assert outcome.status == 0
    rows = {line.split()[0] for line in outcome.out.splitlines() if "±" in line}
    assert rows >= {"max-age", "round-robin", "random", "greedy:max", "greedy:count", "lookahead"}


def test_plug_in_answers_cost_far_more(simulate):
    best, plugged = (
        simulate("--policy", "max-age", "--json", *flag, episodes=40).json()["policies"]["max-age"]
        for flag in ([], ["--plug-in"])
    )
    assert plugged["squared_error"] > 2 * best["squared_error"]
    assert plugged["mse"] == pytest.approx(plugged["squared_error"], rel=0.15)


def test_flags_change_the_allowance_the_costs_the_weights_and_the_tolerances(simulate):
    def figures(*flags):
        report = simulate("--policy", "round-robin", "--json", *flags, episodes=2).json()
        return report["policies"]["round-robin"]

    plain, double = figures(), figures("--polls-per-slot", 2)
    assert double["polls_per_slot"] == 2
    assert double["mse"] < plain["mse"]
    costly = figures("--cost", "s*=4")
    assert (costly["polls_per_slot"], costly["cost_per_slot"]) == (0.25, 1)
    assert figures("--weight", "max=0")["mse"] == pytest.approx(
        plain["clients"]["count"]["mse"] / 2
    )
    assert figures("--tolerance", 99)["polls_per_slot"] == 0


def test_one_episode_has_no_margin_and_a_silent_client_no_figure(simulate):
    flags = ("--policy", "random", "--slots", 2)
    figures = simulate(*flags, "--json", episodes=1).json()["policies"]["random"]
    assert figures["mse_margin"] is None
    assert figures["clients"]["count"]["mse"] is None
    assert "never asked" in simulate(*flags, episodes=1).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--policy", "max-age,lookahed"], "did you mean 'lookahead'"),
        (["--policy", "greedy:min"], "max, count"),
        (["--policy", ","], "--policy is empty"),
        (["--slots", "0"], "slots is 0"),
        (["--slots", "2000000000"], "ask for fewer"),
        (["--seed", "-1"], "seed is -1"),
    ],
)
def test_bad_flags_are_refused(simulate, flags, message):
    outcome = simulate(*flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_it_needs_only_the_base_install():
    program = (
        "import sys; sys.modules.update(pandas=None, scipy=None, matplotlib=None, tensorflow=None);"
        "from edgecore.cli import main;"
        "sys.exit(main('simulate periodic --episodes 1 --slots 3 --cost 2'.split()))"
    )
    outcome = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr


def test_an_unknown_scenario_is_refused(simulate):
    assert "did you mean 'periodic'" in simulate(scenario="periodc").err
    assert "gone.toml" in simulate(scenario="gone.toml").err
