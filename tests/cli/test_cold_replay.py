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


def test_a_lower_confidence_gives_narrower_intervals_that_hold_less_often(cli, tmp_path):
    mean = "--query", "mean every 2"

    def width_and_coverage(*flags):
        answers = replay(cli, tmp_path, rooms(rows=600), "--cold", *mean, *flags)[1]
        low, truth, high = (
            np.array([float(row[key]) for row in answers[20:] if row["client"] == "mean"])
            for key in ("low", "truth", "high")
        )
        return np.array([np.mean(high - low), np.mean((low <= truth) & (truth <= high))])

    assert (width_and_coverage("--confidence", 0.5) < 0.75 * width_and_coverage()).all()


@pytest.mark.parametrize("confidence", [0, 1, 90])
def test_a_confidence_that_is_no_chance_is_refused(cli, tmp_path, confidence):
    log = write_csv(tmp_path / "log.csv", as_log(rooms(rows=50)))
    done = cli("replay", log, *QUERY_FLAGS, "--confidence", confidence)
    assert (done.status, "--confidence" in done.err) == (2, True)


def test_estimates_has_every_sensor_as_known_at_each_slots_end(cli, tmp_path):
    values, path = rooms(rows=100).round(4), tmp_path / "estimates.csv"
    _, answers, polls = replay(cli, tmp_path, values, "--cold", "--estimates", path)
    header, *rows = csv.reader(path.read_text().splitlines())
    assert header == ["slot", "time", "sensor", "value", "low", "high"]
    assert [(row[0], row[2]) for row in rows] == [
        (str(slot), f"room{sensor}") for slot in range(100) for sensor in range(6)
    ]
    numbers = np.array([[float(x or "nan") for x in row[3:]] for row in rows]).reshape(100, 6, 3)
    is_polled = np.zeros(values.shape, dtype=bool)
    for poll in polls:
        is_polled[int(poll["slot"]), int(poll["sensor"].removeprefix("room"))] = True
    np.testing.assert_array_equal(np.isfinite(numbers).all(axis=2), is_polled.cumsum(axis=0) > 0)
    np.testing.assert_allclose(numbers[is_polled, 0], values[is_polled])
    assert replay(cli, tmp_path, values, "--cold")[1:] == (answers, polls)
