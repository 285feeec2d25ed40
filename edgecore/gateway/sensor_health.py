"""One sensor's record: its learned loss rate, its backoff while dead, and its staleness."""

import math

from edgecore.gateway.view import Counts, Health

PRIOR_POLLS = 20  # what the model's own loss rate counts for
MEMORY_POLLS = 100  # the loss rate follows about this many polls
DEATH_CHANCE = 1e-4  # a run of losses less likely than this means that the sensor is dead
FEWEST_LOSSES, MOST_LOSSES = 3, 12  # the limits on that run's length
FIRST_BACKOFF = 4  # slots
STALE_ROUNDS = 3  # a round is the time that polling every sensor once takes
STALE_GAPS = 3  # of the usual gap between a sensor's pushes
KNOWN_AFTER = 3  # pushes, after which that gap is known


class SensorHealth:
    """All times are slots."""

    def __init__(self, loss: float) -> None:
        self.loss = loss
        self.everyday_loss = loss  # as it stood at the last reading
        self.counts = Counts()
        self.push_only = False
        self.unheard = True  # since the gateway started, or last stood still
        self.problem: str | None = None
        self.link_problem: str | None = None
        self.probe_at: int | None = None  # set while the sensor is dead
        self._usual_gap = 0.0
        self._heard_at = 0
        self._outcomes = PRIOR_POLLS
        self._losses_in_a_row = 0
        self._backoff = FIRST_BACKOFF

    @property
    def dead(self) -> bool:
        return self.probe_at is not None

    def note_reading(self, slot: int, *, polled: bool) -> None:
        if self.dead:  # an outage says nothing about the link's everyday losses
            self.loss = self.everyday_loss
        if polled:
            self._learn(lost=False)
        if self.counts.readings:
            # Long gaps count at once and fade slowly, since pushes often come in bursts.
            self._usual_gap = max(slot - self._heard_at, 0.9 * self._usual_gap)
        self.counts.readings += 1
        self._heard_at, self.unheard = slot, False
        self.everyday_loss = self.loss
        self._losses_in_a_row, self._backoff = 0, FIRST_BACKOFF
        self.problem = self.probe_at = None

    def note_loss(self, slot: int, reason: str, longest_backoff: int) -> None:
        self.counts.lost += 1
        self.problem = reason
        self._learn(lost=True)
        self._losses_in_a_row += 1
        if self._losses_in_a_row >= self._fatal_run():
            self.probe_at = slot + self._backoff
            self._backoff = min(2 * self._backoff, longest_backoff)

    def health(
        self, age: int | None, stale_after: float | None, round_slots: float, first_silence: float
    ) -> Health:
        """A sensor that the scheduler leaves alone by choice is stale only past `stale_after`."""
        if self.dead:
            return "dead"
        if age is None:
            return "waiting"
        if stale_after is None and self.push_only and not self.link_problem:
            usual = STALE_GAPS * max(self._usual_gap, round_slots)
            stale_after = (
                usual if self.counts.readings >= KNOWN_AFTER else max(usual, first_silence)
            )
        elif stale_after is None:
            in_trouble = self.unheard or self.link_problem or self._losses_in_a_row > 1
            stale_after = STALE_ROUNDS * round_slots if in_trouble else math.inf
        return "stale" if age > stale_after else "ok"

    def _learn(self, *, lost: bool) -> None:
        self._outcomes = min(self._outcomes + 1, MEMORY_POLLS)
        self.loss += (lost - self.loss) / self._outcomes

    def _fatal_run(self) -> float:
        loss = min(max(self.everyday_loss, DEATH_CHANCE), 0.99)
        return min(max(math.log(DEATH_CHANCE) / math.log(loss), FEWEST_LOSSES), MOST_LOSSES)
