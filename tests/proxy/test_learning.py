"""What is learned from clients and replies, and what the engine makes of it, on a made-up clock."""

import math
import struct
from collections import Counter

import numpy as np
import pytest

from edgecore.proxy.blocks import MOST_BLOCKS, Blocks
from edgecore.proxy.pacing import Pace
from edgecore.proxy.planner import Layout, Planner
from edgecore.proxy.points import Point, Points
from edgecore.proxy.ranges import Range
from edgecore.proxy.rhythm import Rhythm

REQUEST = 0.1


def words(form, *numbers, swapped=False):
    content = struct.pack(f">{form}", *numbers)
    found = struct.unpack(f">{len(content) // 2}H", content)
    return tuple(found[at ^ swapped] for at in range(len(found)))


def watched(rows):
    points = Points(rows[0])
    for row in rows:
        points.note(row)
    return points.moves


@pytest.mark.parametrize("swapped", [False, True])
def test_the_halves_of_floats_and_of_long_counters_are_joined(swapped):
    def pair(n, is_float):
        return Point(n + swapped, n + 1 - swapped, is_float)

    floats = [words("3f", 50.0, 230 + 0.3 * n, 4.5 - n, swapped=swapped) for n in range(6)]
    moves = {pair(2, True): 0.3, pair(4, True): 1}
    assert watched(floats) == pytest.approx(moves, abs=1e-4)
    counts = [words("2I", 7, 9000 * n, swapped=swapped) for n in range(9)]
    assert watched(counts) == {pair(2, False): 9000}


def test_a_float_is_found_at_an_odd_address_and_its_nan_is_harmless():
    rows = [words("HfH", 1, value, 2) for value in (230.1, 230.6, math.nan, 231.1, 231.35)]
    assert watched(rows) == {Point(1, 2, True): 0.25}


def test_a_sign_or_a_wrap_is_no_leap():
    assert list(watched([(2, 32_760), (65_533, 32_770)]).values()) == [5, 10]


def test_a_move_counts_as_a_share_of_the_most_that_its_point_has_been():
    points = Points((1000, 0, 7))
    for row in [(500, 0, 7), (400, 1, 7)]:
        points.note(row)
    assert points.moved == pytest.approx(100 / 1000 + 1 / 256)
    points.note((400, 1, 7))
    assert points.moved == 0


def test_a_rhythm_sees_through_a_slow_start_and_knows_chance_from_a_beat():
    beat = Rhythm(100.0, [2.0, 0.5, 0.51, 0.49, 1.0, 0.5])
    assert (beat.is_regular, beat.period, beat.wait(100.7)) == (True, 0.5, pytest.approx(0.3))
    assert (beat.is_active(102.4), beat.is_active(102.6)) == (True, False)
    chance = Rhythm(0.0, [0.1, 4.0, 1.0, 2.9])
    assert (chance.is_regular, chance.period) == (False, 2.0)


def test_the_slot_follows_the_links_speed_but_not_its_wobbles():
    slots = [Pace.of([seconds], 0.1).slot for seconds in (0.001, 0.08, 0.25, 1.0)]
    assert slots == [0.1, 0.1, 0.1, 0.8]


class Bench:
    """A device that serves a request in each tick, and a client that sweeps its blocks."""

    def __init__(self, speeds, period, max_age=60.0):
        self.speeds, self.period, self.max_age = dict(enumerate(speeds)), period, max_age
        self.blocks, self.planner, self.ticks, self.queue = Blocks(), None, 0, []

    def read(self, block, now):
        wave = math.sin(now * self.speeds[block.range.unit] + block.range.unit)
        block.note_request(REQUEST)
        block.note_reading(words("f", 1000 + 500 * wave), now)
        if self.planner:
            self.planner.note_reading(block, polled=True)

    def review(self, now):
        self.blocks.drop_forgotten(now)
        old, layout = self.planner, Layout.of(self.blocks, REQUEST)
        if layout is None:
            self.planner = None
        elif not old or layout.differs_from(old.layout):
            self.planner = Planner(layout, layout.engine(self.max_age), now)
            if old:
                self.planner.recall(*old.remember())

    def run(self, seconds, asked=None):
        """The reads ahead by unit, and the ages of the readings that each unit's client got."""
        reads, ages = Counter(), {unit: [] for unit in self.speeds}
        for tick in range(self.ticks, self.ticks + round(seconds / REQUEST)):
            now, self.ticks = tick * REQUEST, tick + 1
            if tick % 10 == 1:
                self.review(now)
            if self.planner:
                self.planner.advance(now)
                self.queue = self.queue or self.planner.plan(now, ())
            if self.queue:
                self.read(block := self.queue.pop(0), now)
                reads[block.range.unit] += 1
            is_sweep = tick % round(self.period / REQUEST) == 0
            for unit in (self.speeds if asked is None else asked) if is_sweep else ():
                block = self.blocks.note_ask(Range(unit, 3, 0, 2), "host", now + 0.05)
                if block.points is None:
                    self.read(block, now)
                elif self.planner:
                    self.planner.note_ask("host", block.askers["host"])
                ages[unit].append(now - block.read_at)
        return reads, ages


def test_fast_blocks_are_kept_fresh_and_slow_ones_within_max_age():
    bench = Bench([0.5, 0.4, *[0.002] * 10, *[0] * 6], period=0.5, max_age=5)
    bench.run(15)
    _, ages = bench.run(15)
    assert bench.planner.engine.timing(0)[:2] == ("periodic", pytest.approx(5))
    assert max(np.mean(ages[0]), np.mean(ages[1])) < 0.45  # in turn, it would be 0.9
    assert max(map(max, ages.values())) <= 5


def test_a_client_that_seldom_asks_gets_its_reads_just_before_it_does():
    bench = Bench([0.5, 0.01, 0], period=10)
    bench.run(21)
    reads, ages = bench.run(40)
    assert 3 * 4 <= reads.total() <= 1.25 * 3 * 4
    assert max(map(max, ages.values())) < 1


def test_in_a_slow_sweep_the_fast_blocks_are_freshest_for_few_more_reads_than_it_makes():
    bench = Bench([0.5, 0.4, *[0.002] * 16], period=4)
    bench.run(20)
    reads, ages = bench.run(24)
    assert reads.total() <= 1.25 * 18 * 6
    assert np.mean(ages[0] + ages[1]) < np.mean(ages[5] + ages[15]) / 2


def test_a_block_that_nobody_asks_for_is_left_alone_and_then_dropped():
    bench = Bench([0.5, 0.5], period=0.5)
    assert bench.run(5)[0].keys() == {0, 1}
    bench.run(3, asked=[0])
    assert bench.run(60, asked=[0])[0].keys() == {0}
    assert [block.range.unit for block in bench.blocks] == [0]
    assert bench.planner.engine.sensor_record(0).last_value > 5  # it outlived the rebuild


def test_a_scan_of_many_ranges_does_not_push_out_a_block_in_use():
    (bench := Bench([0.5], period=0.5)).run(2)
    for first in range(2 * MOST_BLOCKS):
        bench.blocks.note_ask(Range(9, 3, first, 1), "scanner", 2.0)
    assert len(list(bench.blocks)) == MOST_BLOCKS
    assert bench.blocks.get(Range(0, 3, 0, 2)).is_wanted
