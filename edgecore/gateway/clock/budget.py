"""Keeps a slot's computing within its budget, by lowering the engine's effort."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from edgecore.engine import Effort, Engine

FIRST_PATIENCE = 2  # slots
LONGEST_PATIENCE = 1024


@dataclass
class _Record:
    """How one effort has fared."""

    seconds: float = 0.0  # its latest plan
    passed_over: int = 0  # slots since then
    patience: int = FIRST_PATIENCE  # after this many it is tried again


class BudgetKeeper:
    """Plans each slot with the highest effort that is expected to end in time.

        keeper = BudgetKeeper(0.005)
        keeper.start()
        engine.advance()
        polls = keeper.plan(engine)
        keeper.charge(0.001)  # for taking the replies in

    An effort is expected to take as long as it last did. One that did not fit is tried again
    after a wait that doubles with each failure, so a hiccup costs two slots of lower effort
    and a machine that is too slow overruns once in a thousand.
    """

    def __init__(self, seconds: float, clock: Callable[[], float] = time.perf_counter) -> None:
        self.seconds = seconds
        self.step_downs = 0  # slots planned at less than full effort
        self.overruns = 0
        self.spent = 0.0  # seconds, in the latest slot
        self.highest = Effort.FULL
        self._rest = 0.0  # the part of `spent` that came after the plan
        self._clock = clock
        self._started = self._deadline = 0.0
        self._records = {Effort.FULL: _Record(), Effort.FEWER_SAMPLES: _Record()}

    def start(self, slot_end: float = math.inf) -> None:
        """Starts the budget. In a slot that began late, `slot_end` may come before it is spent."""
        self._started = self._clock()
        self._deadline = min(self._started + self.seconds, slot_end)

    def plan(self, engine: Engine) -> list[int]:
        before = self._clock()
        time_left = self._deadline - before - self._rest
        self._rest = 0.0
        effort = engine.effort = max(self._choose_effort(time_left), self.highest)
        polls = engine.plan()
        after = self._clock()
        self.spent = after - self._started
        self.step_downs += effort is not Effort.FULL
        self.overruns += self.spent > self.seconds
        if record := self._records.get(effort):
            retry_failed = record.passed_over >= record.patience and after > self._deadline
            doubled = min(2 * record.patience, LONGEST_PATIENCE)
            record.patience = doubled if retry_failed else FIRST_PATIENCE
            record.seconds, record.passed_over = after - before, 0
        return polls

    def charge(self, seconds: float) -> None:
        """Counts more of the slot's work. The next plan leaves as much time for it."""
        self.overruns += self.spent <= self.seconds < self.spent + seconds
        self.spent += seconds
        self._rest += seconds

    def _choose_effort(self, time_left: float) -> Effort:
        for effort, record in self._records.items():
            due_for_retry = record.passed_over >= record.patience
            if time_left > 0 and (record.seconds <= time_left or due_for_retry):
                return effort
            record.passed_over += 1
        return Effort.CHEAP_POLICY
