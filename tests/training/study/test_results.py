import pytest

from edgecore.training.study.outcomes import play
from edgecore.training.study.results import summarize, verdict

from support.training import small_scenario


def results_with(dqn):
    scenario = small_scenario()
    played = {"max-age": "max-age", "paper": "random", "dqn": dqn}
    return summarize(scenario, {name: play(scenario, each, 60, 0) for name, each in played.items()})


def test_a_clear_win_names_the_nearest_benchmark():
    results = results_with(dqn="lookahead")
    assert results["paper"].ratio.value == pytest.approx(
        results["paper"].mse.value / results["dqn"].mse.value
    )
    assert "beats all 2 of the paper's policies. The nearest is `max-age`, at +" in verdict(results)


def test_a_draw_is_no_win():
    assert verdict(results_with(dqn="max-age")) == "`dqn` is not clearly better than `max-age`."
