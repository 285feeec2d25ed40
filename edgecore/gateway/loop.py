"""The gateway: its main loop, which joins the parts, and what clients may ask of it.

All of it runs on one event loop. A slot finishes when its polls are answered, or its time is up.
"""

import dataclasses
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from msgspec.structs import replace

from edgecore import Deployment, Engine, InputError, Query, Scenario
from edgecore.engine.memory import Memory, recall, release, remember
from edgecore.engine.results import Suspect
from edgecore.gateway.alerts import Alerts
from edgecore.gateway.answers import AnswerCache
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.stalls import StallWatch
from edgecore.gateway.clock.timetable import Timetable
from edgecore.gateway.intake.arrivals import Arrivals
from edgecore.gateway.intake.readings import Intake
from edgecore.gateway.periods import Periods
from edgecore.gateway.points import Points
from edgecore.gateway.polling.first_round import FirstRound
from edgecore.gateway.polling.polls import Polls
from edgecore.gateway.polling.quotas import Quotas
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.status import (
    client_statuses,
    learning_status,
    sensor_health,
    sensor_statuses,
    slot_status,
    suspect_warning,
)
from edgecore.gateway.view import Listing, LiveAnswer, PointTable, SlotReport, Status, SuspectStatus
from edgecore.gateway.warnings import Warnings
from edgecore.links.events import Dropped, Event, LinkState
from edgecore.links.ledger import Ledger
from edgecore.links.link_set import Links
from edgecore.site import Site
from edgecore.site.loads import LinkLoads
from edgecore.site.pools import pool_warnings
from edgecore.site.promises import allowance_warning
from edgecore.site.scenario import as_deployed, site_warnings

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

log = logging.getLogger(__name__)

FALLBACK_POLICY = "lookahead"
_BUSY = 0.5  # of a link's time; below that, no guess of its load is worth a warning
_LINKS_LISTED = 10  # on the page
_REFIT = "a refit is due: the readings no longer fit the model: run `edgecore fit` on recent ones"


class Gateway:
    """One engine, run on the clock. It implements `view.GatewayView`.

    `service.running` gives it its links and clients.
    `truth` gives a client's true answer in a slot, where that is known. `heartbeat` gets the time
    at least once a second. Two hooks play a simulated world, and their time is no slot's:
    `before_polls` gets each slot's number just before its polls go out, and `after_slot` gets
    its report.
    """

    def __init__(
        self,
        site: Site,
        scenario: Scenario,
        *,
        clock: Clock | None = None,
        before_polls: Callable[[int], None] | None = None,
        after_slot: Callable[[SlotReport], None] | None = None,
        truth: Callable[[str, int], float | None] | None = None,
        heartbeat: Callable[[float], None] | None = None,
    ) -> None:
        self.site = site
        self.clock = clock or Clock()
        self.client_names = [client.name for client in scenario.clients]
        self.started_from = "prior"
        self.record: Callable[[float, str, float], None] | None = None
        self.record_poll: Callable[[float, str, str], None] | None = None
        self.error_ratios: list[float] = []
        self._truth, self._heartbeat = truth, heartbeat
        self._warnings = Warnings()
        self._sensors = Sensors(self._warnings)
        self._links: Links | None = None
        self._mqtt: MqttConnection | None = None
        self._listeners: list[Callable[[SlotReport], None]] = []
        self._queries: Counter[str] = Counter()
        self._asked: dict[str, None] = {}
        self._born = self.clock.monotonic()
        self._restored_at: float | None = None
        self._first_unused_slot = 0
        self._wants_refit = False
        self._before_polls, self._after_slot = before_polls, after_slot
        self._suspects: list[Suspect] = []  # of the enabled sensors
        self._timetable, self._stalls = Timetable(site.gateway.slot_seconds), StallWatch()
        self._slots = Slots(site.gateway.budget_seconds, self.clock)
        self.budget = self._slots.budget
        self._polls = Polls(self._sensors, self._record_poll)
        self._quotas = Quotas(site.gateway.slot_seconds)
        self._loads = LinkLoads(site, self._born)
        self._arrivals = Arrivals(self._timetable, self._stalls, self.clock)
        self._intake = Intake(
            self._slots, self._polls, self._sensors, self._timetable, self._record
        )
        self._answers = AnswerCache(self._slots, self._sensors)
        self._points = Points(
            self._slots, self._sensors, self._answers, self._timetable, self.clock
        )
        self.alerts = Alerts(site.clients, self._answers)
        self._scenario = as_deployed(site, scenario)
        engine = self._new_engine()
        self._periods = Periods()
        self._periods.start_from(engine)
        self._use(engine, self._catch_up(engine, 1))

    # The main loop

    async def run(self, slots: int | None = None) -> None:
        """Runs until `slots` slots have passed, or until `stop`."""
        self.start(slots)
        try:
            while True:
                self.keep_time()
                self._beat()
                if self._is_over:
                    return
                await self._learn_in_mid_slot()
                await self.clock.sleep_until(self._timetable.next_due)
        finally:
            self.stop()
            with self._working():
                self._finish_slot()
                self._take_held_events()

    def keep_time(self) -> None:
        """Moves on to the slot that is due, if one is. Nothing else opens a slot."""
        now = self.clock.monotonic()
        has_stalled = self._stalls.note_awake(now)
        if not self._timetable.is_due(now):
            return
        self.budget.working_since = now
        try:
            self._finish_slot()
            if (slot := self._timetable.begin(now)) is not None:
                self._open_slot(slot)
                self._send_polls(slot)
                self._notice_silence(has_stalled)
                if not self._polls.awaited:
                    self._finish_slot()
            if self._arrivals.held:
                self._take_held_events()
        finally:
            self.budget.pause()

    def receive(self, event: Event) -> None:
        """Takes in what a link reports."""
        if starts_work := self.budget.working_since is None:  # as `_working`, but quicker
            self.budget.resume()
        try:
            arrival = self._arrivals.admit(event)
            if self._polls.queues or not arrival:
                self._polls.note_change(event.device)
            if arrival:
                self._take(*arrival)
        except Exception:
            self._polls.note_change(event.device)  # or its poll would seem to be out for good
            raise
        finally:
            if starts_work:
                self.budget.pause()

    # Starting and stopping

    @property
    def links(self) -> Links:
        assert self._links is not None
        return self._links

    def attach(
        self, links: Links, mqtt: "MqttConnection | None" = None, ledger: Ledger | None = None
    ) -> None:
        self._links, self._mqtt = links, mqtt
        self._quotas.attach(ledger or self._quotas.ledger)
        self._polls.attach(links)
        # Only its code shows that a Python driver cannot be polled.
        deployment = self._scenario.deployment or Deployment()
        push_only = {*deployment.push_only, *(name for name in links if not links[name].pollable)}
        if push_only != deployment.push_only:
            deployment = dataclasses.replace(deployment, push_only=push_only)
            self._carry_on(self.site, self._scenario.replace(deployment=deployment))

    def start(self, slots: int | None = None) -> None:
        """Makes the first slot due now. `run` does this, and then keeps calling `keep_time`."""
        first, now = self._first_slot(), self.clock.monotonic()
        self._timetable.start(first, now, slots)
        self._stalls.start(now)
        self._loads.began = now

    def learn(self) -> None:
        """Does the slot's learning now, so that the next slot does not wait for it."""
        with self._working():
            self._engine.learn()

    def stop(self) -> None:
        self._timetable.stop()

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @property
    def policy(self) -> str:
        return self._engine.policy

    @property
    def awaits_replies(self) -> bool:
        return self._slots.is_open

    @property
    def learning_due(self) -> bool:
        return self._engine.learning_due

    @property
    def has_run(self) -> bool:
        return self._timetable.jitter.count > 0

    # Changing the state and the model

    def snapshot(self) -> Memory:
        return remember(self._engine, self.site.scalings, folder=self.site.state_folder)

    def restore(self, snapshot: Memory) -> None:
        """Before the start: takes up the snapshot's state, and carries it over the downtime."""
        engine = self._scenario.engine(release(self._engine))
        try:
            _recall(engine, snapshot, self.site)
        except Exception:
            engine = self._scenario.engine(release(engine))
            self._use(engine, self._catch_up(engine, 1))
            raise
        self._first_unused_slot = engine.slot + 1
        self._periods.start_from(engine)
        downtime = max(self.clock.wall() - snapshot.time, 0.0)
        self._use(engine, self._catch_up(engine, round(downtime / self._timetable.length)))
        self._restored_at = self.clock.monotonic()

    async def adopt(self, site: Site, scenario: Scenario) -> None:
        """Carries on with other sensors, another model or another policy, in a new engine.

        If that is refused, the gateway carries on as it was.
        """
        with self._working():
            self._carry_on(site, scenario, site.policy)
            self.warn("policy", None)
        if self._links is not None:
            await self._links.update(site.devices)
            with self._working():
                self.attach(self._links, self._mqtt)

    # What clients see

    def ask(self, client: str) -> LiveAnswer:
        answer = self.answer(client)
        # A query that comes while the polls are out was too early to be planned for.
        slots = self._slots
        self._engine.note_query(client, int(slots.is_open and slots.answered_slot == slots.slot))
        self._queries[client] += 1
        self._asked[client] = None
        return answer

    def answer(self, client: str) -> LiveAnswer:
        answer, settings = self._answers.for_client(client), self.site.clients.get(client)
        if settings and settings.alert:
            return replace(answer, alert=self.alerts.state(client))
        return answer

    def estimate(self, query: str) -> LiveAnswer:
        return self._answers.for_query(Query.parse(query))

    def points(self) -> PointTable:
        return self._points.table()

    def status(self, listing: Listing | None = None) -> Status:
        engine, slots = self._engine, self._slots
        suspects, healths = self._note_suspects(), self._sensors.healths()
        self._note_allowance()
        loads = self._loads.loads(self.clock.monotonic())
        outages = [
            self._mqtt.problem if self._mqtt else None,
            *self._sensors.link_problems.values(),
            self._sensors.overdue_warning(),
            self._quotas.ledger.problem,
            *self._loads.warnings([each for each in loads if (each.busy or 0) > _BUSY]),
        ]
        warnings = list(dict.fromkeys([*self._warnings.messages, *filter(None, outages)]))
        return Status(
            status="degraded" if warnings else "ok",
            warnings=warnings,
            slot=slots.answered_slot,
            time=slots.answered_time,
            uptime=self.clock.monotonic() - self._born,
            policy=engine.policy,
            cold=engine.model.is_cold,
            started_from=self.started_from,
            surprise=engine.surprise,
            refit_due=engine.refit_due,
            slots=slot_status(slots, self._timetable),
            sensors=sensor_statuses(
                self._sensors, engine, healths, self._points.estimates(), suspects, listing
            ),
            clients=client_statuses(engine, self._queries),
            suspects=[SuspectStatus(*each) for each in suspects],
            learning=learning_status(engine),
            sensor_health=sensor_health(self._sensors, healths),
            links=loads[:_LINKS_LISTED] if listing else loads,
            quotas=self._quotas.statuses(),
        )

    def listen(self, listener: Callable[[SlotReport], None]) -> Callable[[], None]:
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def time_left(self) -> float:
        if self._is_over:
            return self._timetable.length
        return self._timetable.next_due - self.clock.monotonic()

    def charge(self, seconds: float) -> None:
        self.budget.charge(seconds)

    def truth(self, client: str) -> float | None:
        return self._truth(client, self._slots.answered_slot) if self._truth else None

    def warn(self, topic: str, message: str | None) -> None:
        self._warnings.set(topic, message)

    # The loop's steps

    def _beat(self) -> None:
        if self._heartbeat:
            self._heartbeat(self.clock.monotonic())

    async def _learn_in_mid_slot(self) -> None:
        if self.learning_due:  # by then the replies are in, as a rule
            await self.clock.sleep_until(self._timetable.next_due - self._timetable.length / 2)
            self._stalls.note_awake(self.clock.monotonic())
            self.learn()

    def _open_slot(self, slot: int) -> None:
        grid = self._timetable.grid
        self._slots.begin(ends_at=grid.start_of(slot + 1))
        if self._links is not None and not self._polls.queues:
            self._links.report_busy()
        self._polls.offer_changed()
        self._quotas.correct_engine()
        late = self.clock.monotonic() - grid.start_of(slot)
        self._slots.open(slot, self.clock.wall() - late)

    def _send_polls(self, slot: int) -> None:
        if self._before_polls:
            self.budget.pause()
            self._before_polls(slot)
            self.budget.resume()
        self._polls.send_planned(slot)
        if self._polls.first_round:
            self._polls.first_round.note_slot()
            self._polls.send_first_round(slot)

    def _notice_silence(self, has_stalled: bool) -> None:
        if self._sensors.expects_pushes:
            if has_stalled:
                self._sensors.listen_anew()
            self._intake.take_overdue_pushes(held=self._arrivals.held_devices)

    def _take_held_events(self) -> None:
        held = self._arrivals.held
        while held:
            event, has_waited = held.popleft()
            if isinstance(event, LinkState) and not self._polls.is_ready(event.device):
                event = dataclasses.replace(event, ready=False)  # it may have been polled since
                self._polls.note_change(event.device)
            try:
                self._take(event, has_waited)
            except Exception:  # as when a link reports it: one event must not stop the slots
                log.exception("while handling %s", event)

    def _take(self, event: Event, has_waited: bool) -> None:
        if event.device not in self._polls.devices:
            return  # it has just been removed
        was_open = self._slots.is_open
        self._loads.note(event, self.clock.monotonic())
        self._intake.take(event, has_waited=has_waited)
        if was_open and not self._slots.is_open:
            self._report_slot()
        if self._polls.first_round and not isinstance(event, Dropped):
            self._continue_first_round(event)

    def _continue_first_round(self, event: Event) -> None:
        if isinstance(event, LinkState):
            self._polls.first_round.note_state(event.device)
            has_room = event.ready
        else:
            has_room = self._polls.first_round.note_reply(event.device)
        if has_room and self.has_run and not self._is_over:
            self._polls.send_first_round(self._slots.slot)

    def _finish_slot(self) -> None:
        """Waits no longer for the open slot's replies."""
        if self._slots.is_open:
            self._polls.awaited.clear()
            self._slots.close()
            self._report_slot()

    def _report_slot(self) -> None:
        slots, engine = self._slots, self._engine
        self._note_suspects()
        if engine.refit_due != self._wants_refit:
            self._wants_refit = not self._wants_refit
            self.warn("refit", _REFIT if self._wants_refit else None)
        due = self._periods.take_due(engine)
        alerts = self.alerts.judge(engine, due) if self.alerts else []
        self.budget.count()
        report = SlotReport(
            slot=slots.slot,
            time=slots.time,
            compute=self.budget.spent,
            earlier_compute=slots.earlier_cost,
            polls=list(self._polls.reports.values()),
            due=due,
            asked=list(self._asked),
            alerts=alerts,
            readings=self._points.take_readings(),
        )
        self._asked.clear()
        for listener in tuple(self._listeners):
            try:
                listener(report)
            except Exception:
                log.exception("a listener failed in slot %d", report.slot)
        if self._after_slot:
            self.budget.pause()
            try:
                self._after_slot(report)
            finally:
                self.budget.resume()

    # Inside

    @contextmanager
    def _working(self) -> Iterator[None]:
        """The time is the present slot's. It must not await."""
        self.budget.resume()
        try:
            yield
        finally:
            self.budget.pause()

    def _carry_on(self, site: Site, scenario: Scenario, policy: str | None = None) -> None:
        """Moves the state into a new engine, with never two in memory. None keeps the policy."""
        memory = self.snapshot()
        old_policy = release(engine := self._engine)
        try:
            engine = scenario.engine(old_policy if policy is None else policy)
            _recall(engine, memory, site)
            self.site, self._scenario = site, scenario
        except Exception:
            release(engine)
            engine = self._scenario.engine(old_policy)
            _recall(engine, memory, self.site)
            raise
        finally:
            if engine.slot < memory.slot:  # not even the old one could be brought back
                engine.open_slot(memory.slot, memory.time)
            self._use(engine)

    @property
    def _is_over(self) -> bool:
        return not (self._timetable.has_slots_left or self._slots.is_open)

    @property
    def _engine(self) -> Engine:
        return self._slots.engine

    def _new_engine(self) -> Engine:
        try:
            return self._scenario.engine(self.site.policy)
        except InputError as error:
            self.warn("policy", f"running {FALLBACK_POLICY}, as the policy was refused: {error}")
            return self._scenario.engine(FALLBACK_POLICY)

    def _catch_up(self, engine: Engine, slots: int) -> float:
        """Passes `slots` slots, of which the last begins now. Returns that time."""
        now = self.clock.wall()
        engine.open_slot(engine.slot + slots, now)
        return now

    def _use(self, engine: Engine, time: float | None = None) -> None:
        self._sensors.follow(self.site, engine, self._scenario)
        self._points.follow(engine)
        self._answers.forget()
        self._flagged: list[Suspect] | None = None  # as the engine last gave them
        self._slots.use(engine, time)
        if time is not None:
            self._timetable.align(engine.slot, self.clock.monotonic() - (self.clock.wall() - time))
        first_round = FirstRound(engine, self._scenario, self._timetable.length)
        self._polls.use(
            engine, first_round, self.site.parts if self.site.schedules_requests else {}
        )
        self._quotas.use(engine, self._scenario.pools.quotas, self.site.limits)
        self._loads.follow(self.site)
        for device in sorted(self._sensors.offline):
            self._intake.take_offline(device)
        self._slots.show_answers()
        warnings = [*site_warnings(self._scenario), *pool_warnings(self.site)]
        self.warn("site", "; ".join(warnings) or None)
        self._note_allowance()

    def _first_slot(self) -> int:
        if self._restored_at is None:
            return self._engine.slot
        downtime = self.clock.monotonic() - self._restored_at
        return max(
            self._engine.slot + round(downtime / self._timetable.length), self._first_unused_slot
        )

    def _record(self, moment: float, name: str, value: float) -> None:
        self._points.note_reading(moment, name, value)
        if self.record and self.site.records:
            self.record(moment, name, value)

    def _record_poll(self, slot: int, device: str, reason: str) -> None:
        if self.record_poll and self.site.records:
            self.record_poll(self._timetable.grid.start_of(slot), device, reason)

    def _note_allowance(self) -> None:
        self.warn("max_age", allowance_warning(self._scenario, self._engine))

    def _note_suspects(self) -> list[Suspect]:
        if (flagged := self._engine.suspects()) != self._flagged:
            self._flagged = flagged
            self._suspects = [each for each in flagged if each.sensor in self._sensors]
            self.warn("suspects", suspect_warning(self._suspects))
        return self._suspects


def _recall(engine: Engine, memory: Memory, site: Site) -> None:
    recall(engine, memory, *site.earlier_names, site.scalings, folder=site.state_folder)
