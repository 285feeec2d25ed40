import asyncio

import pytest

from edgecore import Engine
from edgecore.engine import Effort
from edgecore.gateway.alerts import Alerts
from edgecore.gateway.clock.budget import FIRST_PATIENCE, BudgetKeeper
from edgecore.gateway.loop import Gateway
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.serving.limits import IS_OWN_WORK, Turns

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


def taking(seconds, rig, call=lambda *_: None):
    def slowly(*arguments, **options):
        rig.clock.now += seconds
        return call(*arguments, **options)

    return slowly


@pytest.mark.parametrize(
    ("owner", "step"),
    [(Alerts, "judge"), (Sensors, "note_reading"), (Engine, "learn"), (Gateway, "listen")],
)
def test_all_of_a_slots_work_is_in_its_time(tmp_path, monkeypatch, owner, step):
    tables = {"clients.top": {"alert": {"on": 20, "off": 15}}}
    rig = Rig(write_site(tmp_path, budget="5ms", burst=0, tables=tables))
    if step == "listen":
        rig.gateway.listen(taking(0.01, rig))
    else:
        monkeypatch.setattr(owner, step, taking(0.01, rig, getattr(owner, step)))
    for _ in range(3):
        rig.run()
        rig.gateway.learn()
    times = rig.gateway.status().slots
    assert times.overruns == 3
    assert (times.compute_median, times.compute_max) == pytest.approx((0.01, 0.01))
    assert [each.earlier_compute for each in rig.reports] == [None, *[pytest.approx(0.01)] * 2]


def test_waiting_and_the_simulated_world_are_in_no_slots_time(tmp_path):
    rig = Rig(write_site(tmp_path, walk(), budget="5ms"))
    rig.gateway._before_polls = rig.gateway._after_slot = taking(0.01, rig)
    rig.gateway.charge(1.0)  # before the first slot
    rig.run(3)
    times = rig.gateway.status().slots
    assert (times.overruns, times.compute_max) == (0, 0)


@pytest.mark.parametrize(("is_own", "overruns"), [(True, 1), (False, 0)])
def test_publishing_is_the_slots_work_and_a_clients_request_is_not(tmp_path, is_own, overruns):
    rig = Rig(write_site(tmp_path, walk(), budget="5ms"))
    rig.run()

    async def work():
        IS_OWN_WORK.set(is_own)
        await Turns(rig.gateway, rig.clock.monotonic).take("points", taking(0.01, rig))

    asyncio.run(work())
    assert rig.gateway.status().slots.overruns == overruns


@pytest.mark.parametrize(("slow_slots", "effort"), [(1, FULL), (2, FEWER)])
def test_the_plan_leaves_time_for_work_that_keeps_coming_after_it(slow_slots, effort):
    engine = TimedEngine(4, 1)
    for _ in range(slow_slots):
        engine.run(1)
        engine.keeper.charge(2.0)
    assert engine.run(1) == [effort]
