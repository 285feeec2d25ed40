import pytest

from edgecore import Engine
from edgecore.engine import Effort
from edgecore.gateway.clock.budget import FIRST_PATIENCE, BudgetKeeper

from support.gateway import Rig, walk, write_site

FULL, FEWER, CHEAP = Effort
BUDGET = 5.0


class TimedEngine(Engine):
    """A real engine, whose planning takes a set time on its own clock."""

    def __init__(self, full, fewer):
        super().__init__(walk(), ["max every 3"])
        self.takes = {FULL: full, FEWER: fewer, CHEAP: 0.1}
        self.now = 0.0
        self.keeper = BudgetKeeper(BUDGET, lambda: self.now)

    def plan(self):
        self.now += self.takes[self.effort]
        return super().plan()

    def run(self, slots, predicting=0.0, slot_left=100.0):
        """The effort of each slot. A poll must go out in every one."""
        efforts = []
        for _ in range(slots):
            self.keeper.start(slot_end=self.now + slot_left)
            self.advance()
            self.now += predicting
            [sensor] = self.keeper.plan(self)
            self.observe(sensor, 10.0)
            efforts.append(self.effort)
        return efforts


def test_a_machine_that_is_fast_enough_never_steps_down():
    engine = TimedEngine(4.9, 1)
    assert set(engine.run(100)) == {FULL}
    assert (engine.keeper.step_downs, engine.keeper.overruns) == (0, 0)


def test_it_steps_down_to_fewer_samples_and_then_to_the_cheap_policy():
    engine = TimedEngine(20, 8)
    assert engine.run(3) == [FULL, FEWER, CHEAP]
    assert (engine.keeper.step_downs, engine.keeper.overruns) == (2, 2)


def test_a_slow_machine_seldom_overruns():
    engine = TimedEngine(20, 3)
    efforts = engine.run(5000)
    assert engine.keeper.overruns == efforts.count(FULL) < 15
    assert engine.keeper.step_downs == efforts.count(FEWER) == 5000 - engine.keeper.overruns


def test_one_hiccup_is_soon_forgotten():
    engine = TimedEngine(50, 1)
    engine.run(1)
    engine.takes[FULL] = 2
    assert engine.run(10) == [FEWER] * FIRST_PATIENCE + [FULL] * (10 - FIRST_PATIENCE)


@pytest.mark.parametrize(
    ("shortage", "effort", "overruns"),
    [
        ({"predicting": 2.0}, FEWER, 0),
        ({"predicting": 4.5}, CHEAP, 0),
        ({"predicting": 6.0}, CHEAP, 1),
        ({"slot_left": 2.0}, FEWER, 0),
        ({"slot_left": 0.5}, CHEAP, 0),
    ],
)
def test_it_steps_down_in_the_very_slot_that_is_short_of_time(shortage, effort, overruns):
    engine = TimedEngine(4, 1)
    engine.run(1, predicting=0.0)
    engine.run(1, slot_left=2.0)  # shows what fewer samples take
    engine.run(5)
    assert engine.run(1, **shortage) == [effort]
    assert engine.keeper.overruns == overruns
    assert engine.run(1) == [FULL]


def test_the_gateway_reports_step_downs_and_overruns(tmp_path, monkeypatch):
    rig = Rig(write_site(tmp_path, walk(), budget="5ms"))
    plan = Engine.plan

    def slow_plan(engine):
        rig.clock.now += 0.02 if engine.effort is FULL else 0.001
        return plan(engine)

    monkeypatch.setattr(Engine, "plan", slow_plan)
    assert len(rig.run(3)) == 3
    times = rig.gateway.status().slots
    assert (times.overruns, times.step_downs, times.effort) == (1, 2, "fewer_samples")
    assert times.compute_max == pytest.approx(0.02)
