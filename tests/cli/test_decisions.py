"""What `replay` says beyond its errors: the rule of thumb, the polls needed and battery life."""

import csv
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from support.sites import as_log, rooms, write_csv

VALUES = rooms(rows=1500).round(4)
BATTERY = ["--poll-energy", "50mJ", "--sleep-current", "10 µA", "--battery", "2400mAh"]


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    log = write_csv(tmp_path_factory.mktemp("log") / "log.csv", as_log(VALUES))
    return ["replay", log, "--cold", "--query", "top=max every 7"]


def test_the_rule_of_thumb_polls_the_leader_in_a_querys_slot(cli, command, tmp_path):
    found = cli(*command, "--json", "--answers", tmp_path / "a.csv").json()["clients"]["top"]
    held, turns, errors = np.full(6, np.nan), np.full(6, -1), {}
    for slot, row in enumerate(VALUES):
        sensor = held.argmax() if slot % 7 == 0 and slot >= 6 else turns.argmin()
        held[sensor], turns[sensor] = row[sensor], slot
        errors[slot] = (held.max() - row.max()) ** 2
    scored = pd.read_csv(tmp_path / "a.csv").slot[-found["queries"] :]
    assert found["rule_of_thumb_mse"] == pytest.approx(np.mean([errors[s] for s in scored]))
    assert found["mse"] < found["rule_of_thumb_mse"]


def test_the_polls_needed_for_a_bound_do_reach_it(cli, command, tmp_path):
    bounds = [flag for bound in (0.2, 1.2, 100) for flag in ("--within", f"top={bound}")]
    tight, fair, loose = cli(*command, *bounds, "--json").json()["polls_needed"]
    assert 1 < tight["polls_per_slot"] <= tight["baseline_polls_per_slot"] <= 6
    assert loose["polls_per_slot"] == loose["fewest_tried"]
    assert fair["polls_per_slot"] < 1 < fair["baseline_polls_per_slot"]
    cli(*command, "--polls-per-slot", fair["polls_per_slot"], "--answers", tmp_path / "a.csv")
    answers = pd.read_csv(tmp_path / "a.csv")[20:]
    assert ((answers.value - answers.truth).abs() <= 1.2).mean() > 0.85


def test_each_batterys_life_follows_from_its_polls(cli, command, tmp_path):
    days = cli(*command, *BATTERY, "--json", "--polls", tmp_path / "p.csv").json()["battery_days"]
    with (tmp_path / "p.csv").open() as file:
        polls = Counter(row["sensor"] for row in csv.DictReader(file))
    watts = {name: 30e-6 + 0.05 * count / (len(VALUES) * 600) for name, count in polls.items()}
    assert days == pytest.approx({n: 2.4 * 3600 * 3 / each / 86400 for n, each in watts.items()})
    assert f"to run out is that of {polls.most_common(1)[0][0]}," in cli(*command, *BATTERY).out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (BATTERY[:4], "--battery is missing"),
        ([*BATTERY[:5], "2400"], "write it with its unit"),
        ([*BATTERY[:5], "0Ah"], "above 0"),
        (["--within", "tpo=1"], "'top'"),
        (["--within", "top=0"], "--within"),
    ],
)
def test_a_wrong_flag_is_refused_with_its_cause(cli, command, flags, cause):
    done = cli(*command, *flags)
    assert (done.status, cause in done.err) == (2, True), done.err
