"""bench/policy_ratio.py and log_scores.py, on two made-up logs."""

import re
import subprocess
import sys

import pytest

from edgecore.policies.corrector import SHIPPED_CORRECTOR
from edgecore.policies.policy_file import read_policy

from support.shared import CHECKOUT
from support.sites import as_log, rooms, write_csv


@pytest.fixture
def trained(tmp_path):
    """Writes three logs, and gives the name of the one that the network trained on."""
    trained = read_policy(SHIPPED_CORRECTOR).notes["logs"][0].partition(".")[0]
    for seed, name in enumerate(("north", "south", trained)):
        write_csv(tmp_path / f"{name}.csv", as_log(rooms(300, 10, seed)))
    return trained


@pytest.mark.parametrize("ask", ["each", "summaries"])
def test_it_counts_each_log_once_and_leaves_out_those_trained_on(tmp_path, trained, ask):
    flags = "--ask", ask, "--crops=2", "--policy=lookahead", "--policy=random", "--workers=1"
    command = [sys.executable, CHECKOUT / "bench/policy_ratio.py", tmp_path, *flags]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert f"trained on them: {trained}." in printed
    assert "lookahead has 1.000 of lookahead's error (95%: 1.000 to 1.000) on 2 logs" in printed
    by_log = dict(re.findall(r"\| (\w+) \| 1\.00 \| (\S+) \|", printed))
    north, south = float(by_log.pop("north")), float(by_log.pop("south"))
    mean, low, high = map(
        float, re.search(r"random has (\S+) .*: (\S+) to (\S+)\)", printed).groups()
    )
    assert not by_log
    assert mean == pytest.approx((north * south) ** 0.5, abs=0.01)
    assert low < min(north, south) <= max(north, south) < high


@pytest.mark.parametrize(("ask", "sites"), [("each", 2), ("summaries", 4)])
def test_the_scores_are_against_each_rival_and_the_best(tmp_path, trained, ask, sites):
    flags = "--ask", ask, "--crops=2", "--workers=1"
    command = [sys.executable, CHECKOUT / "bench/log_scores.py", tmp_path, *flags]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert f"on {sites} sites from 2 logs" in printed
    assert trained not in printed
    robin, best = (
        float(re.search(rf"\| {rival} \| (\S+)", printed)[1])
        for rival in ("round robin", "the best of them")
    )
    assert robin < 1
    assert robin <= best
