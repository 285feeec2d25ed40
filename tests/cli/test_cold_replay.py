import csv

import numpy as np
import pytest

from support.sites import QUERY_FLAGS, as_log, rooms, write_csv


def replay(cli, folder, values, *flags):
    log = write_csv(folder / "log.csv", as_log(values))
    files = "--answers", folder / "answers.csv", "--polls", folder / "polls.csv"
    summary = cli("replay", log, *QUERY_FLAGS, "--json", *files, *flags).json()
    answers, polls = (list(csv.DictReader(path.read_text().splitlines())) for path in files[1::2])
    return summary, answers, polls


@pytest.mark.parametrize("flags", [["--cold"], []], ids=["cold", "fitted"])
def test_no_answer_depends_on_a_cell_that_was_not_polled(cli, tmp_path, short_trials, flags):
    values = rooms(rows=800)
    summary, answers, polls = replay(cli, tmp_path, values, *flags)
    changed = np.random.default_rng(1).uniform(-50, 90, values.shape)
    changed[: summary["first_slot"]] = values[: summary["first_slot"]]
    for poll in polls:
        cell = int(poll["slot"]), int(poll["sensor"].removeprefix("room"))
        changed[cell] = values[cell]
    _, same_answers, same_polls = replay(cli, tmp_path, changed, *flags)
    assert same_polls == polls
    assert [row | {"truth": 0} for row in same_answers] == [row | {"truth": 0} for row in answers]
    assert same_answers != answers


def test_it_covers_every_row_and_lists_the_suspects(cli, tmp_path):
    values = rooms(rows=800)
    values[500:, 4] = values[500, 4]
    summary, answers, polls = replay(cli, tmp_path, values, "--cold")
    assert [int(poll["slot"]) for poll in polls] == list(range(800))
    assert answers[0]["slot"] == "0"
    (suspect,) = summary["suspects"]
    assert suspect == {"sensor": "room4", "slot": pytest.approx(540, abs=40), "kind": "stuck"}
    assert "'room4' stuck" in cli("replay", tmp_path / "log.csv", *QUERY_FLAGS, "--cold").out


def test_frozen_it_learns_nothing(cli, tmp_path):
    values = rooms(rows=800)
    assert replay(cli, tmp_path, values, "--cold")[0]["ratio"] < 0.4
    assert replay(cli, tmp_path, values, "--cold", "--frozen")[0]["ratio"] == pytest.approx(1)


def test_a_log_that_ends_within_the_warm_up_says_so(cli, tmp_path):
    log = write_csv(tmp_path / "log.csv", as_log(rooms(rows=30, sensors=20)))
    assert "warm-up of 40 slots" in cli("replay", log, "--cold", "--query", "max every 2").err
