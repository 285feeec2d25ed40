"""The engine's present slot: whether it is open, what it has cost, and which answers show.

The budget covers the plan, the update and showing the new state. Counts and reports are not in
it, and nor are the links' own bytes.
"""

from edgecore import Engine
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.budget import BudgetKeeper
from edgecore.gateway.clock.slot_times import Durations


class Slots:
    """The slots of the engine that `use` gives it. It reads no timetable: `loop.py` says when."""

    def __init__(self, budget_seconds: float, clock: Clock) -> None:
        self.budget = BudgetKeeper(budget_seconds, clock.monotonic)
        self.compute = Durations()
        self.time = clock.wall()  # at which the engine's slot began
        self.is_open = False
        self.revision = 0  # grows whenever the answers change

    def use(self, engine: Engine, time: float | None) -> None:
        """Goes on with `engine`, which is in the present slot. That began at the Unix `time`."""
        self.engine, self.slot = engine, engine.slot
        if time is not None:
            self.time = time

    def open(self, slot: int, time: float, ends_at: float) -> None:
        """Opens and plans `slot`, from the Unix `time` to the monotonic `ends_at`."""
        self.slot, self.time = slot, time
        self.budget.start(ends_at)
        self.engine.open_slot(slot, time)
        self.is_open = True
        self.budget.plan(self.engine)

    def close(self) -> None:
        self.is_open = False
        self.show_answers()

    def show_answers(self) -> None:
        """From now on answers rest on all that the engine has had."""
        self.engine.close_slot()
        self.answered_slot, self.answered_time = self.slot, self.time
        self.revision += 1
