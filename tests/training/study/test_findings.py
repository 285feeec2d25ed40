import dataclasses
from pathlib import Path

import numpy as np
import pytest

from edgecore.scenarios import SCENARIOS, load_scenario
from edgecore.training.study.claims import CLAIMS
from edgecore.training.study.findings import judge
from edgecore.training.study.measures import Measures
from edgecore.training.study.outcomes import Outcome, play
from edgecore.training.study.results import findings_tables

BUILT_IN = {name: load_scenario(name) for name in SCENARIOS}


def scaled(outcome, mse, plug_in=1.0):
    trace = dataclasses.replace(outcome.trace, mse=mse * outcome.trace.mse)
    return Outcome(trace, plug_in * outcome.plug_in_error)


def all_alike(name):
    scenario = BUILT_IN[name]
    outcome = play(scenario, "max-age", 3, 0)
    kinds = [f"{kind}:{client.name}" for kind in ("greedy", "paper") for client in scenario.clients]
    return {policy: [outcome] for policy in ("max-age", "paper", *kinds)}


def test_a_finding_must_hold_on_every_seed_and_is_judged_for_each_kind_of_answer():
    played = all_alike("periodic")
    played["paper"] = [scaled(played["paper"][0], mse, 0.9) for mse in (0.7, 0.9, 1.1)]
    findings = {each.claim: each for each in judge(BUILT_IN, {"periodic": played}, 3)}
    finding = findings["It beats `max-age` at all"]
    assert finding.evidence.figures == pytest.approx([-0.3, -0.1, 0.1])
    assert findings_tables([finding]).endswith(
        "| below 0% | **no**: -10.0% ± 20.0% (2 of 3 seeds) | **yes**: -10.0% |"
    )
    assert findings["The DQN gains 15% to 20% on a naive policy"].evidence.seeds_that_agree == 1
    assert {each.scenario for each in findings.values()} == {"periodic"}
    assert "The DQN gains more when queries are predictable" not in findings


def test_with_all_scenarios_every_claim_is_judged_and_a_draw_is_no_win():
    findings = judge(BUILT_IN, {name: all_alike(name) for name in SCENARIOS}, 1)
    assert [each.claim for each in findings] == [claim.text for claim in CLAIMS]
    assert all(np.isfinite(each.evidence.figures).all() for each in findings)
    assert not any(each.evidence.reproduced for each in findings if "beats" in each.claim)


def test_the_manual_marks_every_claim():
    page = (Path(__file__).parents[3] / "docs" / "study.md").read_text("utf-8")
    missing = [claim.text for claim in CLAIMS if f"| {claim.text} | {claim.figure} |" not in page]
    assert missing == [], "run bench/study_page.py"


def test_measures_by_hand():
    outcome = all_alike("periodic")["paper"][0]
    polls = np.array([0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8]).reshape(1, 12, 1)
    readings = np.array([8, 0, 9, 0, np.nan, 0, 1, 0, 1, 0, 1, 0.0]).reshape(1, 12, 1)
    by_hand = Outcome(dataclasses.replace(outcome.trace, polls=polls, readings=readings), None)
    policies = {"own": by_hand, "double": scaled(outcome, 2), "split": scaled(outcome, [4, 0.5])}
    measures = Measures("periodic", BUILT_IN, {"periodic": policies}, plug_in=False)
    assert measures.favourites_share("own") == pytest.approx(7 / 12)
    assert measures.share_of_readings("own", 7, 12, every=2) == pytest.approx(2 / 5)
    assert measures.swing_over_period("own") == pytest.approx(5 / np.nanstd(readings))
    assert measures.over("own", "double", "split", client="max") == pytest.approx(-0.5)
    assert measures.over("own", "double", "split", client="count") == pytest.approx(1)
    assert measures.tail_over("double", "own") == pytest.approx(1)
