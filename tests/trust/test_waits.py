"""The longest waits between two polls of a device, as docs/learning.md gives them."""

import numpy as np
import pytest

from edgecore import Deployment, Scenario, Tuning
from edgecore.evaluation.rollout import rollout

from support import plants
from support.gateway import Rig, walk, write_site
from support.sites import replay_cold

DEVICES = 12


def waits(polls, device, first=0):
    """In slots, from `first` on. `polls` is slots × polls."""
    slots = first + np.flatnonzero((polls[first:] == device).any(axis=1))
    return np.diff([first, *slots, len(polls)])


def longest_wait(polls, first=0):
    return max(waits(polls, device, first).max() for device in range(DEVICES))


@pytest.mark.parametrize("polls_per_slot", [0.5, 1, 3])
@pytest.mark.parametrize(
    ("client", "rounds", "slots"),
    [
        ("max about every 3", 2, 6),
        ("max every 1", 2 + 1, 6),
        ("each of room0, room1 about every 2", 6, 18),
        ("each of room0, room1 every 1", 6 + 1, 18),
    ],
)
def test_no_device_waits_longer_than_the_age_cap(client, rounds, slots, polls_per_slot):
    rooms = plants.levels(np.random.default_rng(0), (500, DEVICES))
    rooms[:, 0] += 6
    rooms[:, -1] = 5  # no answer has any use for it
    polls = replay_cold(rooms, [client], polls_per_slot=polls_per_slot, samples=128).polls
    assert longest_wait(polls) <= rounds * DEVICES / polls_per_slot + slots


def test_a_written_model_has_only_the_age_cap_that_it_is_given():
    def wait(**tuning):
        model = walk([f"s{n}" for n in range(DEVICES)], tuning=Tuning(**tuning))
        site = Scenario("one", model, ["max of s0 every 1"], slots=300)
        # At the start they all fall due together, and take turns.
        return longest_wait(rollout(site, "lookahead").polls[0], first=100)

    assert wait() == 200
    assert wait(age_cap=24) == 24
    assert wait(age_cap=24, age_grace=24) == 48


@pytest.mark.parametrize("client", ["mean every 3", "max every 1", "each every 1"])
def test_a_stuck_sensor_that_is_set_aside_is_polled_once_three_rounds_have_passed(client):
    rooms = plants.levels(np.random.default_rng(0), (700, 8))
    rooms[400:, 2] = 0
    result = replay_cold(rooms, [client], deployment=Deployment(ignore_stuck=["room2"]))
    flag = result.suspects[-1]
    assert (flag.sensor, flag.kind) == ("room2", "stuck")
    assert 2 * 8 < waits(result.polls, 2, flag.slot).max() <= 3 * 8 + 1


def slots_of_polls(rig, name, slots):
    return [slot for slot in range(slots) if name in rig.run()]


def test_a_site_that_learns_rests_a_device_after_each_loss(tmp_path):
    rig = Rig(write_site(tmp_path, names=[f"s{n}" for n in range(DEVICES)]))
    rig.run(3 * DEVICES)
    rig["s1"].script = [None, None]
    first, second, third, *_ = slots_of_polls(rig, "s1", 200)
    assert second - first > 2
    assert third - second > 4


@pytest.mark.parametrize(("devices", "longest"), [(3, 32), (12, 4 * 12)])
def test_a_dead_devices_rests_double_up_to_32_slots_or_4_rounds(tmp_path, devices, longest):
    rig = Rig(write_site(tmp_path, walk([f"s{n}" for n in range(devices)])))
    rig.run(3 * devices)
    rig["s1"].value = None
    polled = slots_of_polls(rig, "s1", 300)
    assert rig.sensor("s1").health == "dead"
    rests = np.diff(polled)[2:] - 1  # the third loss in a row is its death
    assert rests.tolist() == [min(2**k, longest) for k in range(3, 3 + len(rests))]
    assert rests[-1] == longest
