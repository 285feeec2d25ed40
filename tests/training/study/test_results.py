from pathlib import Path

import numpy as np
import pytest

from edgecore import InputError
from edgecore.training.study.outcomes import play
from edgecore.training.study.results import markdown, read_results, summarize, verdict

from support.training import small_scenario

FIXTURES = Path(__file__).parents[2] / "fixtures"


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


def test_a_trained_policy_has_the_mean_of_its_seeds_and_not_the_best():
    scenario = small_scenario()
    good, bad = (play(scenario, name, 20, 0) for name in ("lookahead", "random"))
    results = summarize(scenario, {"paper": [good, bad], "same": [good, good], "dqn": good})
    by_seed = [np.nanmean(each.trace.mse) for each in (good, bad)]
    assert results["paper"].mse_by_seed == pytest.approx(by_seed)
    assert results["paper"].mse.value == pytest.approx(np.mean(by_seed))
    assert results["paper"].ratio.value == pytest.approx(np.mean(by_seed) / by_seed[0])
    assert results["same"].mse == results["dqn"].mse, "more seeds are not more episodes"


def test_version_2_results_open_and_a_newer_version_is_refused(tmp_path):
    sample = FIXTURES / "v2" / "study-results.json"
    assert "| It beats `max-age` at all | " in markdown(read_results(sample))
    (tmp_path / "new.json").write_text(sample.read_text().replace('"version": 2', '"version": 3'))
    with pytest.raises(InputError, match="upgrade edgecore"):
        read_results(tmp_path / "new.json")


def test_version_1_results_still_open():
    results = read_results(FIXTURES / "v1" / "study-results.json")
    assert (results.version, results.seeds, results.findings) == (1, 1, [])
    assert "| `max-age` | 4.016 ± 0.018 | +33.3% ± 1.1% |" in markdown(results)
