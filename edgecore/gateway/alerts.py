"""The clients' alerts: when each turns on and off, and the file that keeps them over a restart."""

import dataclasses
import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import msgspec

from edgecore import Client, Engine
from edgecore.common.files import write_atomically
from edgecore.gateway.answers import AnswerCache
from edgecore.gateway.view import LiveAnswer, SlotReport
from edgecore.queries.timing import Every
from edgecore.site.serving import AlertSettings, ClientServing

log = logging.getLogger(__name__)

VERSION = 1
CLEAR_SLOTS = 5  # from the first clear answer to the one that turns an alert off, at the least


@dataclass
class _Alert:
    settings: AlertSettings
    is_on: bool = False
    is_stale: bool = True
    clear_since: int | None = None

    def is_beyond(self, value: float, bar: float) -> bool:
        return value >= bar if self.settings.on > self.settings.off else value <= bar

    def judge(self, answer: LiveAnswer, evidence: LiveAnswer | None, *, is_timely: bool) -> None:
        """The polls are aimed at a client's own slots. Between those only a sure answer counts."""
        self.is_stale = answer.stale
        if evidence and not self.is_on:
            is_rough = answer.stale or not is_timely
            ends = (evidence.low, evidence.high) if is_rough else (evidence.value,)
            self.is_on = all(self.is_beyond(_number(end), self.settings.on) for end in ends)
        elif answer.stale or (is_timely and not self._is_clear(answer)):
            self.clear_since = None
        elif is_timely:
            since = self.clear_since = answer.slot if self.clear_since is None else self.clear_since
            if answer.slot - since >= CLEAR_SLOTS:
                self.is_on, self.clear_since = False, None

    def _is_clear(self, answer: LiveAnswer) -> bool:
        value = _number(answer.value)
        return value == self.settings.off or not self.is_beyond(value, self.settings.off)


def _number(value: float | list[float]) -> float:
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

    def judge(self, engine: Engine, report: SlotReport) -> list[str]:
        """Returns the clients whose alert has turned, or whose data has gone stale or come back."""
        changed = []
        for client in (each for each in engine.clients if each.name in self._alerts):
            alert, answer = self._alerts[client.name], self._answers.for_client(client.name)
            before = alert.is_on, alert.is_stale
            is_timely = client.name in report.due or not isinstance(client.timing, Every)
            alert.judge(answer, self._evidence(engine, client, answer), is_timely=is_timely)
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
        was_read = engine.sensor_flags().was_read
        members = [m for m in query.members(model.quantities) if m not in engine.left_out()]
        read = tuple(model.quantities[member] for member in members if was_read[member])
        if len(read) == len(members):
            return answer
        settings = self._alerts[client.name].settings
        rises = (query.statistic or query.kind) == "max" or query.statistic == "min"
        is_shown = rises if settings.on > settings.off else query.kind == "min"
        if not (read and is_shown):
            return None
        return self._answers.for_query(dataclasses.replace(query, over=read))


class _File(msgspec.Struct):
    version: int
    on: list[str]


def save_alerts(path: Path, raised: list[str]) -> None:
    write_atomically(path, msgspec.json.encode(_File(VERSION, raised)))


def load_alerts(path: Path) -> list[str]:
    try:
        file = msgspec.json.decode(path.read_bytes(), type=_File)
        if file.version > VERSION:
            raise ValueError(f"it has version {file.version}")
    except FileNotFoundError:
        return []
    except (OSError, ValueError, msgspec.DecodeError) as error:
        log.warning("cannot use %s (%s): every alert starts off", path, error)
        return []
    return file.on
