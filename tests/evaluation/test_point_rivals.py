"""The errors of `each` in a replay, and its three rivals."""

import dataclasses
import runpy

import numpy as np
import pytest

from edgecore import Deployment
from edgecore.evaluation.point_rivals import RIVALS, point_rivals
from edgecore.evaluation.replay import replay
from edgecore.fitting.site import unfitted_site

from support.plants import machine
from support.shared import shared_path
from support.sites import as_log

POINTS = machine(600)
LOG = as_log(np.column_stack(list(POINTS.values())), list(POINTS))


def rivals_of(site, log=LOG):
    played = replay(site, log)
    return played.clients["each"], point_rivals(site, log, played)["each"]


def test_the_error_is_absolute_and_in_each_points_spread_and_gaps_are_passed_over():
    values = LOG.values.copy()
    values[100::2, 0] = values[101::2, 1] = np.nan
    log = dataclasses.replace(LOG, values=values)
    played = replay(site := unfitted_site(log, ["each of power*, constant0 every 2"]), log)
    answers, rows = played.clients["each"], np.arange(site.warm_up, 600, 2)
    assert answers.rows[answers.scored].tolist() == rows.tolist()
    misses = np.abs(played.estimates[rows, :3, 0] - values[rows, :3]) / np.nanstd(values[:, :3], 0)
    with_constant = np.column_stack([misses, np.zeros(len(rows))])
    assert answers.error == pytest.approx(np.nanmean(with_constant, axis=1).mean())
    assert answers.ratio == answers.error / answers.baseline_error
    assert 0.8 < answers.coverage < 1


def test_state_is_still_scored_by_its_squares():
    answers = replay(unfitted_site(LOG, ["state every 1"]), LOG).clients["state"]
    assert answers.ratio == answers.mse / answers.baseline_mse


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"polls_per_slot": 0.7},
        {"costs": np.arange(1, 13) / 4},
        {"deployment": Deployment(push_only=["power0"], disabled=["slow1"])},
    ],
    ids=["plain", "a share of a poll", "costs", "pushes"],
)
def test_round_robin_is_the_baseline_and_the_others_beat_it(settings):
    answers, rivals = rivals_of(unfitted_site(LOG, []).replace(**settings))
    robin, *others = (rivals[name].error for name in RIVALS)
    # Devices that were polled in one slot may then swap their turns.
    assert robin == pytest.approx(answers.baseline_error, rel=0.05 if "costs" in settings else 1e-9)
    assert max(others) < 0.9 * robin


def test_with_the_polls_that_it_needs_a_rival_does_as_well():
    site = unfitted_site(LOG, ["each of power*, slow* every 1"])
    played = replay(site, LOG)
    for name, rival in point_rivals(site, LOG, played)["each"].items():
        assert (rival.polls_needed > 1) == (rival.error > played.clients["each"].error)
        richer = point_rivals(site.replace(polls_per_slot=rival.polls_needed), LOG, played)
        assert richer["each"][name].error == pytest.approx(played.clients["each"].error, rel=0.07)


def test_one_poll_reads_a_whole_device():
    names = [f"{kind}.{n}" for kind in ("power", "slow", "setting", "constant") for n in range(3)]
    log = dataclasses.replace(LOG, names=tuple(names))
    answers, rivals = rivals_of(unfitted_site(log, [], 0.5, devices=True), log)
    assert rivals["round robin"].error == pytest.approx(answers.baseline_error)
    assert max(rivals[name].error for name in RIVALS[1:]) < 0.9 * answers.baseline_error


def test_a_site_that_only_pushes_or_never_changes_needs_no_polls():
    pushing = unfitted_site(LOG, []).replace(deployment=Deployment(push_only=LOG.names))
    for site in (pushing, unfitted_site(LOG, ["each of constant* every 1"])):
        for rival in rivals_of(site)[1].values():
            assert (rival.error, rival.polls_needed) == (0, pytest.approx(0, abs=0.25))


@pytest.mark.parametrize("name", ["okofen_boiler", "ur3_cobot"])
def test_the_rivals_agree_with_a_separate_scorer_on_real_logs(name, monkeypatch):
    script = shared_path("point_score.py")
    monkeypatch.syspath_prepend(script.parent)
    scorer = runpy.run_path(script)
    frame = scorer["pd"].read_csv(scorer["POINTS"] / f"{name}.csv.gz", index_col=0)
    values = scorer["cut"](frame, rows=1500).to_numpy(float)
    log, polls = as_log(values), 1.5  # exact in binary, so that both round alike
    site = unfitted_site(log, [], polls).replace(learn=False)
    played = replay(site, log)
    answers = played.clients["each"]
    played.clients["each"] = dataclasses.replace(
        answers, scored=answers.scored & (answers.rows >= 750)
    )
    ours = [rival.error for rival in point_rivals(site, log, played)["each"].values()]
    theirs = [scorer["error"](values, shown) for shown in scorer["rivals"](values, polls).values()]
    assert ours == pytest.approx(theirs, rel=0.01)
