"""The engine's present slot: whether it is open, what it has cost, and which answers show.

A slot's cost grows until the next one opens, since learning and publishing come after its report.
"""

from edgecore import Engine
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.budget import BudgetKeeper
from edgecore.gateway.clock.slot_times import Durations


class Slots:
    """The slots of the engine that `use` gives it. It reads no timetable: `loop.py` says when."""

    def __init__(self, budget_seconds: float, clock: Clock) -> None:
        self.budget = BudgetKeeper(budget_seconds, clock.monotonic)
        self.earlier_cost: float | None = None  # the seconds of the slot before, in all
        self._costs = Durations()
        self._opened = 0
        self.time = clock.wall()  # at which the engine's slot began
        self.is_open = False
        self.revision = 0  # grows whenever the answers change

    def use(self, engine: Engine, time: float | None) -> None:
        """Goes on with `engine`, which is in the present slot. That began at the Unix `time`."""
        self.engine, self.slot = engine, engine.slot
        if time is not None:
            self.time = time

    @property
    def costs(self) -> Durations:
        """Of each slot that has finished, so far."""
        if not self.is_open:
            self._list_cost()
        return self._costs

    def begin(self, ends_at: float) -> None:
        """From now on the work is the next slot's, which lasts until the monotonic `ends_at`."""
        self._list_cost()
        self.earlier_cost = self.budget.spent if self._opened else None
        self._opened += 1
        self.budget.start(ends_at)

    def open(self, slot: int, time: float) -> None:
        """Opens and plans `slot`, which began at the Unix `time`."""
        self.slot, self.time = slot, time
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

    def _list_cost(self) -> None:
        if self._costs.count < self._opened:
            self._costs.add(self.budget.spent)
        elif self._opened:
            self._costs.lengthen_last(self.budget.spent)
