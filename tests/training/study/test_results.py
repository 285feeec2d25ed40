from pathlib import Path

import msgspec
import pytest

from edgecore.training.study.outcomes import play
from edgecore.training.study.results import Results, markdown, summarize, verdict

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


def test_version_1_results_still_open():
    sample = Path(__file__).parents[2] / "fixtures" / "v1" / "study-results.json"
    results = msgspec.json.decode(sample.read_bytes(), type=Results)
    assert "| `max-age` | 4.016 ± 0.018 | +33.3% ± 1.1% |" in markdown(results)
