"""The clients' alerts: when each turns on and off."""

import logging
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from edgecore import Client, Engine, Query
from edgecore.gateway.answers import AnswerCache
from edgecore.gateway.hovering import Hovering
from edgecore.gateway.view import LiveAnswer, Numbers
from edgecore.queries.timing import Every
from edgecore.site.serving import AlertSettings, ClientServing

log = logging.getLogger(__name__)

CLEAR_SLOTS = 5  # from the first clear answer to the one that turns an alert off, at the least
# A chance that stays clear for this long turns its alert off, however near the value is to the bar.
HOVER_SLOTS, HOVER_ANSWERS = 100, 10


@dataclass
class _Alert:
    settings: AlertSettings
    is_on: bool = False
    is_stale: bool = True
    hovering: Hovering | None = None  # for a chance
    clear: list[int] = field(default_factory=list)  # the slots of the clear answers in a row
    far_since: int | None = None  # the slot since which they have been far from a chance's bar

    def is_beyond(self, value: float, bar: float) -> bool:
        return value >= bar if self.settings.on > self.settings.off else value <= bar

    def try_raising(self, evidence: LiveAnswer, *, is_rough: bool) -> None:
        ends = (evidence.low, evidence.high) if is_rough else (evidence.value,)
        numbers = map(_number, ends)
        self.is_on = all(n is not None and self.is_beyond(n, self.settings.on) for n in numbers)

    def try_clearing(self, answer: LiveAnswer) -> None:
        value, off, slot = _number(answer.value), self.settings.off, answer.slot
        if value is None or (value != off and self.is_beyond(value, off)):
            self.start_over()
            return
        self.clear.append(slot)
        if self.hovering and self.hovering.is_near_bar:
            self.far_since = None
        elif self.far_since is None:
            self.far_since = slot
        has_left = self.far_since is not None and slot - self.far_since >= CLEAR_SLOTS
        has_lasted = slot - self.clear[0] >= HOVER_SLOTS and len(self.clear) >= HOVER_ANSWERS
        if has_left or has_lasted:
            self.is_on = False
            self.start_over()

    def start_over(self) -> None:
        self.clear, self.far_since = [], None


def _number(value: Numbers) -> float | None:
    assert not isinstance(value, list), "the site file refuses an alert on `state`"
    return value


class Alerts:
    """The state of each client's alert."""

    def __init__(self, clients: Mapping[str, ClientServing], answers: AnswerCache) -> None:
        self._alerts = {name: _Alert(each.alert) for name, each in clients.items() if each.alert}
        self._answers = answers

    def __bool__(self) -> bool:
        return bool(self._alerts)

    def state(self, client: str) -> bool | None:
        return self._alerts[client].is_on if client in self._alerts else None

    @property
    def raised(self) -> list[str]:
        return [name for name, alert in self._alerts.items() if alert.is_on]

    def restore(self, raised: Collection[str]) -> None:
        for name, alert in self._alerts.items():
            alert.is_on = name in raised

    def judge(self, engine: Engine, due: Collection[str]) -> list[str]:
        """Returns the clients whose alert has turned, or whose data has gone stale or come back."""
        changed = []
        for client in (each for each in engine.clients if each.name in self._alerts):
            alert, answer = self._alerts[client.name], self._answers.for_client(client.name)
            before = alert.is_on, alert.is_stale
            is_timely = client.name in due or not isinstance(client.timing, Every)
            alert.is_stale = answer.stale
            if is_timely and client.query.kind == "chance":
                _note_statistic(alert, engine, client.query, answer.slot)
            # The polls are aimed at a client's own slots. Between those only a sure answer counts.
            if not alert.is_on:
                if evidence := self._evidence(engine, client, answer):
                    alert.try_raising(evidence, is_rough=answer.stale or not is_timely)
            elif answer.stale or self._answers.sets_a_reading_aside(client.query):
                alert.start_over()
            elif is_timely:
                alert.try_clearing(answer)
            if alert.is_on != before[0]:
                log.warning("alert %r is %s", client.name, "on" if alert.is_on else "off")
            if (alert.is_on, alert.is_stale) != before:
                changed.append(client.name)
        return changed

    def _evidence(self, engine: Engine, client: Client, answer: LiveAnswer) -> LiveAnswer | None:
        """A guess at a sensor that was never read must raise no alert. One reading can still show
        that a maximum is high, or a minimum low."""
        model, query = engine.model, client.query
        if not answer.stale or not model.reads_quantities:
            return answer
        if (read := self._answers.read_members(query)) is None:
            return answer
        settings = self._alerts[client.name].settings
        rises = (query.statistic or query.kind) == "max" or query.statistic == "min"
        is_shown = rises if settings.on > settings.off else query.kind == "min"
        if not (len(read) and is_shown):
            return None
        value, _, low, high = (
            None if math.isnan(n) else n for n in engine._estimate_over(query, read)
        )
        return replace(answer, value=value, low=low, high=high)


def _note_statistic(alert: _Alert, engine: Engine, chance: Query, slot: int) -> None:
    if alert.hovering is None:
        alert.hovering = Hovering(chance.high if math.isfinite(chance.high) else chance.low)
    statistic = Query(chance.statistic, over=chance.over, in_unit=chance.in_unit)
    if math.isfinite(value := engine.estimate(statistic).value):
        alert.hovering.note(slot, value)
