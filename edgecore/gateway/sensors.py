"""What the gateway reports of each sensor: its counts, its problem, and whether it is stale.

The engine keeps all that changes an answer or a poll. It is only told when a sensor falls silent.
"""

import logging
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from edgecore import Deployment, Scenario
from edgecore.engine import Engine
from edgecore.gateway.view import Counts, Health
from edgecore.gateway.warnings import Warnings
from edgecore.site import Site

log = logging.getLogger(__name__)

STALE_ROUNDS = 3
STALE_GAPS = 3  # of the usual gap between a sensor's pushes
KNOWN_AFTER = 3  # pushes, after which that gap is known
FIRST_SILENCE = 3600.0  # seconds until a pushed reading is stale, while that gap is unknown
SILENT_POLLS = 2  # lost in a row, after which the engine takes `when_silent` for the value
NAMES_LISTED = 5
HEALTHS: tuple[Health, ...] = ("ok", "stale", "waiting", "dead")


@dataclass(slots=True)
class SensorReport:
    """One enabled sensor. Times are slots."""

    index: int = 0  # in the engine's model
    device: str = ""
    unit: str | None = None
    nature: str | None = None
    push_only: bool = False
    stale_after: float | None = None
    counts: Counts = field(default_factory=Counts)
    problem: str | None = None
    hint: str | None = None
    heard_at: int = 0
    usual_gap: float = 0.0
    is_state: bool = False
    silent_value: float | None = None
    empty_polls: int = 0  # in a row

    @property
    def has_silent_value(self) -> bool:
        return self.silent_value is not None


class Sensors(dict[str, SensorReport]):
    """The report of each enabled sensor, by name. A row is a place in this order.

    What a slot or an answer needs of them all is kept in arrays too.
    """

    def __init__(self, warnings: Warnings) -> None:
        super().__init__()
        self.link_problems: dict[str, str] = {}  # by device
        self.offline: dict[str, str | None] = {}  # the devices known to be, and what says so
        self._silent: set[str] = set()  # the sensors whose `when_silent` stands for a reading
        self._set_aside: set[str] = set()  # those whose latest reading was held, or stuck
        self._quiet_since = np.zeros(0, np.int64)  # when each was last heard, or listening began
        self._warnings = warnings

    def follow(self, site: Site, engine: Engine, scenario: Scenario) -> None:
        """Takes the site's sensors. Those that stay, under whatever name, keep their counts."""
        self._engine, self._round_slots = engine, scenario.round_slots
        deployment = scenario.deployment or Deployment()
        self._ignores_stuck = deployment.ignore_stuck
        has_pools = deployment.pools.links or deployment.pools.quotas
        self._rounds_of: int | None = -2 if has_pools else None  # the slot; None if they are fixed
        self._device_sensors: dict[str, list[int]] = {}
        for device, own in engine.model.device_sensors.items():
            self._device_sensors.setdefault(deployment.pools.owner(device), []).extend(own)
        numbers = {device: n for n, device in enumerate(engine.model.device_sensors)}
        self._devices = np.array([numbers[device] for device in engine.model.devices])
        self._gaps = np.full(len(self._devices), np.nan)  # of those whose patience is in rounds
        self._first_silence = FIRST_SILENCE / site.gateway.slot_seconds
        before, model, length = dict(self), engine.model, site.gateway.slot_seconds
        self._enabled = np.zeros(len(model.sensors), bool)
        # The age past which each sensor is stale: as a rule, and while it is in trouble.
        self._patience = np.full((2, len(model.sensors)), math.inf)
        places = {name: n for n, name in enumerate(model.sensors)}
        # The model lends a sensor with no unit that of its neighbours. A status code is not in kWh.
        lent = {each.unit for each in site.all_sensors.values()}
        self.unitless: set[str] = set()
        self.clear()
        self._names = model.sensors
        self._max_ages = np.full(len(model.sensors), math.inf)  # of those that are polled
        quiet_since, self._quiet_since = self._quiet_since, np.full(len(places), engine.slot)
        for name in (
            name for name in site.all_sensors or places if name not in deployment.disabled
        ):
            sensor, index = site.all_sensors.get(name), places[name]
            known = (before[n] for n in (name, *(sensor.was if sensor else ())) if n in before)
            if (report := next(known, None)) is not None:
                self._quiet_since[index] = quiet_since[report.index]
            report = self[name] = report or SensorReport()
            report.index, report.device = index, deployment.pools.owner(model.devices[index])
            report.unit, report.nature = model.unit_of(name), deployment.natures.get(name)
            if sensor and not sensor.unit and report.unit in lent:
                report.unit = None
                self.unitless.add(name)
            report.push_only = report.device in deployment.push_only
            report.is_state = deployment.natures.get(name) == "state"
            report.silent_value = deployment.when_silent.get(name)
            report.stale_after = (
                sensor.stale_after / length if sensor and sensor.stale_after else None
            )
            gap = deployment.poll_gaps.get(report.device, 0.0)
            self._enabled[index] = True
            if name in deployment.max_age and not report.push_only:
                self._max_ages[index] = deployment.max_age[name]
            self._gaps[index] = np.nan if report.stale_after or report.push_only else gap
            self._patience[1, index] = STALE_ROUNDS * max(self._round_slots, gap)
            self._set_patience(report)
        self.indices = np.array([each.index for each in self.values()], np.intp)  # by row
        quantities = {name: n for n, name in enumerate(model.quantities)}
        self.quantities = np.array([quantities.get(name, -1) for name in self], np.intp)  # the same
        pushers = (each for each in self.values() if each.push_only and each.has_silent_value)
        self._pushers_with_silence = np.array([each.index for each in pushers], np.intp)
        self.expects_pushes = len(self._pushers_with_silence) > 0  # whose absence means something
        for name in before.keys() - self.keys():
            self._warnings.set(f"hint {name}", None)
        for gone in self.link_problems.keys() - {report.device for report in self.values()}:
            del self.link_problems[gone]
        dead = engine.sensor_flags().dead
        self._dead = {name: None for name, report in self.items() if dead[report.index]}
        self._set_aside &= self.keys()
        self._silent = self._silent.union(self._dead) & self.keys() & deployment.when_silent.keys()
        self._dead = {name: None for name in self._dead if name not in self._silent}
        self._report_dead()
        self._is_silent, self._link_is_down, self._is_offline = np.zeros((3, len(places)), bool)
        self._is_silent[[self[name].index for name in self._silent]] = True
        for device in self.link_problems:
            self._link_is_down[self._device_sensors[device]] = True
        offline, self.offline = self.offline, {}
        for device, problem in offline.items():  # its sensors' `when_silent` may have changed
            all_names = (model.sensors[n] for n in self._device_sensors.get(device, ()))
            if names := [name for name in all_names if name in self]:
                self.note_link(device, names, problem, offline=True)

    def dead_by_row(self) -> NDArray[np.bool_]:
        return self._engine.sensor_flags().dead[self.indices]

    def note_reading(self, name: str, slot: int, hint: str | None, *, is_used: bool) -> None:
        report = self[name]
        (self._set_aside.discard if is_used else self._set_aside.add)(name)
        self._end_silence(name)
        report.empty_polls = 0
        if report.silent_value is not None:
            self._quiet_since[report.index] = self._engine.slot
        if report.counts.readings:
            # Long gaps count at once and fade slowly, since pushes often come in bursts.
            report.usual_gap = max(slot - report.heard_at, 0.9 * report.usual_gap)
        report.counts.readings += 1
        report.heard_at, report.problem = slot, None
        if report.push_only:
            self._set_patience(report)
        if hint or report.hint:
            report.hint = hint
            self._warnings.set(f"hint {name}", hint and f"sensor {name!r}: {hint}")
        if name in self._dead:
            log.info("sensor %r is back", name)
            del self._dead[name]
            self._report_dead()

    def note_failure(self, name: str, reason: str, *, polled: bool, is_empty: bool) -> None:
        """`is_empty` says that no value came, as opposed to one that could not be used."""
        log.debug("slot %d: no reading from %r: %s", self._engine.slot, name, reason)
        report = self[name]
        report.counts.lost += polled
        report.problem, self._quiet_since[report.index] = reason, self._engine.slot
        report.empty_polls = report.empty_polls + 1 if is_empty else 0
        if not is_empty:
            self._end_silence(name)
        elif report.has_silent_value and (not polled or report.empty_polls >= SILENT_POLLS):
            self._fall_silent(name)
        is_known = name in self._dead or name in self._silent
        if not is_known and self._engine.sensor_record(report.index).dead:
            self._dead[name] = None
            self._report_dead()

    def note_link(
        self, device: str, names: list[str], problem: str | None, *, offline: bool
    ) -> None:
        """`names` are its enabled sensors. To be offline is no problem if each allows for it."""
        if not (problem or offline or device in self.link_problems or device in self.offline):
            return
        allowing = [name for name in names if self[name].has_silent_value]
        if offline:
            self.offline[device] = problem
            for name in allowing:
                self._fall_silent(name)
        elif device in self.offline:
            del self.offline[device]
            # A dongle may accept connections all night, for an inverter that does not answer.
            for name in (name for name in allowing if self[name].empty_polls < SILENT_POLLS):
                self._end_silence(name)
            self.listen_anew(allowing)
        if self.link_problems.pop(device, None):
            self.listen_anew(allowing)
        if problem and len(names) > offline * len(allowing):
            self.link_problems[device] = problem
        own = self._device_sensors[device]
        self._link_is_down[own], self._is_offline[own] = device in self.link_problems, offline

    def listen_anew(self, names: Iterable[str] | None = None) -> None:
        """For a time in which their pushes could not have come. None is all that it matters for."""
        own = self._pushers_with_silence if names is None else [self[n].index for n in names]
        self._quiet_since[own] = self._engine.slot

    def note_overdue_pushes(self, but_for: Collection[str]) -> list[str]:
        """Returns the sensors with `when_silent` that fall silent now, where others go stale."""
        is_late = self._engine.slot - self._quiet_since > self._patience[0]
        is_late &= ~(self._is_silent | self._link_is_down)
        late = self._pushers_with_silence[is_late[self._pushers_with_silence]].tolist()
        overdue = [name for n in late if self[name := self._names[n]].device not in but_for]
        for name in overdue:
            self._fall_silent(name)
        return overdue

    def is_set_aside(self, name: str) -> bool:
        """Whether the reading that was just noted is one that the engine has not believed."""
        return name in self._set_aside

    def set_aside(self) -> list[int]:
        """The sensors whose latest reading the engine has not believed."""
        # The engine's flags outlast a restart, which the record of its replies does not.
        flags = self._engine.suspects() if self._ignores_stuck else ()
        stuck = {each.sensor for each in flags if each.kind == "stuck"}
        names = self._set_aside | (
            {n for n in stuck.intersection(self._ignores_stuck) if n in self} - self._silent
        )
        return [self[name].index for name in names]

    def overdue_warning(self) -> str | None:
        """Names the sensors that are past their `max_age` now, unless another warning says why."""
        if np.isinf(self._max_ages).all() or self._engine.age_load.stretch > 1:
            return None
        is_overdue = (self._engine.ages > self._max_ages) & ~(self._is_silent | self._link_is_down)
        is_overdue[[*self.set_aside(), *(self[name].index for name in self._dead)]] = False
        overdue = self.indices[is_overdue[self.indices]]
        names = (repr(self._names[index]) for index in overdue)
        return f"older than `max_age`: {_listed(names, len(overdue))}" if len(overdue) else None

    def healths(self) -> NDArray[np.intp]:
        """For each of the model's sensors, its place in `HEALTHS`. A disabled one is ok.

        A sensor that the scheduler leaves alone by choice is stale only past `stale_after`.
        """
        engine = self._engine
        self._follow_rounds()
        was_read, dead, in_trouble = engine.sensor_flags()
        stale = engine.ages > np.where(in_trouble, self._patience[1], self._patience[0])
        silent = self._is_silent
        stale &= ~silent
        if self.link_problems:
            stale = np.where(self._link_is_down, ~(silent & self._is_offline), stale)
        healths = np.where(dead & ~silent, 3, np.where(was_read | silent, stale, 2))
        return np.asarray(healths * self._enabled)

    def _follow_rounds(self) -> None:
        """Those of links and quotas are learned."""
        if self._rounds_of not in (None, self._engine.slot):
            self._rounds_of, polled = self._engine.slot, ~np.isnan(self._gaps)
            rounds = np.array(self._engine.device_rounds())[self._devices]
            self._patience[1, polled] = STALE_ROUNDS * np.maximum(rounds, self._gaps)[polled]

    def _fall_silent(self, name: str) -> None:
        self._silent.add(name)
        self._is_silent[self[name].index] = True
        self._set_aside.discard(name)
        if name in self._dead:
            del self._dead[name]
            self._report_dead()

    def _end_silence(self, name: str) -> None:
        if name in self._silent:
            self._silent.remove(name)
            self._is_silent[self[name].index] = False

    def _set_patience(self, report: SensorReport) -> None:
        if report.stale_after:
            self._patience[:, report.index] = report.stale_after
        elif report.push_only and report.is_state:  # it speaks only when it changes
            self._patience[:, report.index] = math.inf
        elif report.push_only:
            usual = STALE_GAPS * max(report.usual_gap, self._round_slots)
            is_known = report.counts.readings >= KNOWN_AFTER
            self._patience[:, report.index] = usual if is_known else max(usual, self._first_silence)

    def _report_dead(self) -> None:
        dead = (f"{n!r} ({self[n].problem or 'silent before the start'})" for n in self._dead)
        message = f"no readings from {_listed(dead, len(self._dead))}: polling less often"
        self._warnings.set("dead sensors", message if self._dead else None)


def _listed(texts: Iterable[str], count: int) -> str:
    """As `first_few`, but it looks at no more of the `count` texts than it shows."""
    more = f" and {count - NAMES_LISTED:,} more" * (count > NAMES_LISTED)
    return ", ".join(islice(texts, NAMES_LISTED)) + more
