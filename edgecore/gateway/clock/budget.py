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
        keeper.pause()  # while the polls are out
        keeper.resume()
        engine.receive(polls[0], [21.5])
        keeper.pause()

    An effort is expected to take as long as it last did. One that did not fit is tried again
    after a wait that doubles with each failure, so a hiccup costs two slots of lower effort
    and a machine that is too slow overruns once in a thousand. The plan leaves time for the
    work that came after it in both of the last two slots, so one burst costs no effort.
    """

    def __init__(self, seconds: float, clock: Callable[[], float] = time.perf_counter) -> None:
        self.seconds = seconds
        self.step_downs = 0  # slots planned at less than full effort
        self.overruns = 0
        self.spent = 0.0  # seconds, in the latest slot
        self.highest = Effort.FULL
        self.working_since: float | None = None  # up to which time the work has been counted
        self._until_planned = 0.0  # the part of `spent` up to the end of the plan
        self._rest = self._earlier_rest = 0.0  # the other part, in the last slot and the one before
        self._clock = clock
        self._deadline: float | None = None  # None before the first slot
        self._records = {Effort.FULL: _Record(), Effort.FEWER_SAMPLES: _Record()}

    def start(self, slot_end: float = math.inf) -> None:
        """Starts the budget. In a slot that began late, `slot_end` may come before it is spent."""
        self._earlier_rest, self._rest = self._rest, self.spent - self._until_planned
        self.spent = 0.0
        self.working_since = now = self._clock()
        self._deadline = min(now + self.seconds, slot_end)

    def plan(self, engine: Engine) -> list[int]:
        before, deadline = self._clock(), self._deadline or 0.0
        time_left = deadline - before - min(self._rest, self._earlier_rest)
        effort = engine.effort = max(self._choose_effort(time_left), self.highest)
        polls = engine.plan()
        after = self.count()
        self._until_planned = self.spent
        self.step_downs += effort is not Effort.FULL
        if record := self._records.get(effort):
            retry_failed = record.passed_over >= record.patience and after > deadline
            doubled = min(2 * record.patience, LONGEST_PATIENCE)
            record.patience = doubled if retry_failed else FIRST_PATIENCE
            record.seconds, record.passed_over = after - before, 0
        return polls

    def resume(self) -> None:
        """From now until `pause`, the time is the slot's."""
        self.working_since = self._clock()

    def count(self) -> float:
        """Brings `spent` up to now, and returns that time."""
        now = self._clock()
        if self.working_since is not None:
            self.charge(now - self.working_since)
            self.working_since = now
        return now

    def pause(self) -> None:
        self.count()
        self.working_since = None

    def charge(self, seconds: float) -> None:
        """Counts work that was timed elsewhere. What comes before the first slot is no slot's."""
        if self._deadline is not None:
            self.overruns += self.spent <= self.seconds < self.spent + seconds
            self.spent += seconds

    def _choose_effort(self, time_left: float) -> Effort:
        for effort, record in self._records.items():
            due_for_retry = record.passed_over >= record.patience
            if time_left > 0 and (record.seconds <= time_left or due_for_retry):
                return effort
            record.passed_over += 1
        return Effort.CHEAP_POLICY
