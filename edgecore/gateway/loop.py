"""The gateway: it runs the slots, and is what clients ask."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from edgecore import Deployment, Engine, InputError, Query, Scenario
from edgecore.engine.memory import Memory, recall, remember
from edgecore.engine.results import Suspect
from edgecore.gateway.alerts import Alerts
from edgecore.gateway.answers import AnswerCache
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.budget import BudgetKeeper
from edgecore.gateway.intake.sensors import Sensors
from edgecore.gateway.polling.first_round import FirstRound
from edgecore.gateway.slots import Slots
from edgecore.gateway.status import (
    client_statuses,
    learning_status,
    sensor_health,
    sensor_statuses,
    slot_status,
    suspect_warning,
)
from edgecore.gateway.view import LiveAnswer, SlotReport, Status, SuspectStatus
from edgecore.gateway.warnings import Warnings
from edgecore.links.events import Event
from edgecore.links.link_set import Links
from edgecore.site import Site
from edgecore.site.scenario import as_deployed, site_warnings

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

log = logging.getLogger(__name__)

FALLBACK_POLICY = "lookahead"
_REFIT = "a refit is due: the readings no longer fit the model: run `edgecore fit` on recent ones"


class Gateway:
    """One engine, run on the clock. It implements `view.GatewayView`.

    `service.running` gives it its links and clients.
    `before_polls` gets each slot's number just before its polls go out. `truth` gives a client's
    true answer in a slot, where that is known. `heartbeat` gets the time at least once a second.
    """

    def __init__(
        self,
        site: Site,
        scenario: Scenario,
        *,
        clock: Clock | None = None,
        before_polls: Callable[[int], None] | None = None,
        truth: Callable[[str, int], float | None] | None = None,
        heartbeat: Callable[[float], None] | None = None,
    ) -> None:
        self.site = site
        self.clock = clock or Clock()
        self.client_names = [client.name for client in scenario.clients]
        self.started_from = "prior"
        self.record: Callable[[float, str, float], None] | None = None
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
        self._slots = Slots(
            site,
            self._sensors,
            self.clock,
            before_polls=before_polls,
            on_reading=self._note_reading,
            on_finish=self._slot_finished,
        )
        self._answers = AnswerCache(self._slots, self._sensors)
        self.alerts = Alerts(site.clients, self._answers)
        self._scenario = as_deployed(site, scenario)
        engine = self._new_engine()
        self._use(engine, self._catch_up(engine, 1))

    # Running

    def attach(self, links: Links, mqtt: "MqttConnection | None" = None) -> None:
        self._links, self._mqtt = links, mqtt
        self._slots.attach(links)
        # Only its code shows that a Python driver cannot be polled.
        deployment = self._scenario.deployment or Deployment()
        push_only = {*deployment.push_only, *(name for name in links if not links[name].pollable)}
        if push_only != deployment.push_only:
            deployment = dataclasses.replace(deployment, push_only=push_only)
            self._scenario = self._scenario.replace(deployment=deployment)
            recall(engine := self._new_engine(), remember(self._engine))
            self._use(engine)

    def receive(self, event: Event) -> None:
        self._slots.receive(event)

    def start(self, slots: int | None = None) -> None:
        """Makes the first slot due now. `run` does this, and then keeps calling `keep_time`."""
        self._slots.start(self._first_slot(), slots)

    async def run(self, slots: int | None = None) -> None:
        """Runs until `slots` slots have passed, or until `stop`."""
        self.start(slots)
        try:
            while True:
                self.keep_time()
                if self._heartbeat:
                    self._heartbeat(self.clock.monotonic())
                if self._slots.is_over:
                    return
                if self._engine.learning_due:  # by then the replies are in, as a rule
                    await self.clock.sleep_until(self._slots.next_due - self._slots.length / 2)
                    self.learn()
                await self.clock.sleep_until(self._slots.next_due)
        finally:
            self._slots.close()

    def learn(self) -> None:
        """Does the slot's learning now, so that the next slot does not wait for it."""
        self._engine.learn()

    def stop(self) -> None:
        self._slots.stop()

    @property
    def budget(self) -> BudgetKeeper:
        return self._slots.budget

    @property
    def has_run(self) -> bool:
        return self._slots.jitter.count > 0

    # Changing the state and the model

    def snapshot(self) -> Memory:
        return remember(self._engine)

    def restore(self, snapshot: Memory) -> None:
        """Before the start: takes up the snapshot's state, and carries it over the downtime."""
        engine = self._new_engine()
        recall(engine, snapshot, *self.site.earlier_names)
        self._first_unused_slot = engine.slot + 1
        downtime = max(self.clock.wall() - snapshot.time, 0.0)
        self._use(engine, self._catch_up(engine, round(downtime / self._slots.length)))
        self._restored_at = self.clock.monotonic()

    async def adopt(self, site: Site, scenario: Scenario, engine: Engine) -> None:
        """Carries on with other sensors, another model or another policy, in a new `engine`."""
        recall(engine, remember(self._engine), *site.earlier_names)
        self.site, self._scenario = site, scenario
        self.warn("policy", None)
        self._use(engine)
        if self._links is not None:
            await self._links.update(site.devices)
            self.attach(self._links, self._mqtt)

    # What clients see

    def ask(self, client: str) -> LiveAnswer:
        answer = self.answer(client)
        self._engine.note_query(client)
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

    def status(self, find: str | None = None) -> Status:
        engine, state = self._engine, self._answers.state()
        suspects, healths = self._note_suspects(), self._sensors.healths().tolist()
        outages = [
            self._mqtt.problem if self._mqtt else None,
            *self._sensors.link_problems.values(),
        ]
        warnings = list(dict.fromkeys([*self._warnings.messages, *filter(None, outages)]))
        return Status(
            status="degraded" if warnings else "ok",
            warnings=warnings,
            slot=state.slot,
            time=state.time,
            uptime=self.clock.monotonic() - self._born,
            policy=engine.policy,
            cold=engine.model.is_cold,
            started_from=self.started_from,
            surprise=engine.surprise,
            refit_due=engine.refit_due,
            slots=slot_status(self._slots),
            sensors=sensor_statuses(
                self._sensors, healths, state, {each.sensor for each in suspects}, find
            ),
            clients=client_statuses(engine, self._queries),
            suspects=[SuspectStatus(*each) for each in suspects],
            learning=learning_status(engine),
            sensor_health=sensor_health(self._sensors, healths),
        )

    def listen(self, listener: Callable[[SlotReport], None]) -> Callable[[], None]:
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def keep_time(self) -> None:
        self._slots.keep_time()

    def time_left(self) -> float:
        if self._slots.is_over:
            return self._slots.length
        return self._slots.next_due - self.clock.monotonic()

    def truth(self, client: str) -> float | None:
        return self._truth(client, self._slots.answered_slot) if self._truth else None

    def warn(self, topic: str, message: str | None) -> None:
        self._warnings.set(topic, message)

    # Inside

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
        self._slots.use(engine, time, FirstRound(engine, self._scenario, self._slots.length))
        self.warn("site", "; ".join(site_warnings(self._scenario)) or None)

    def _first_slot(self) -> int:
        if self._restored_at is None:
            return self._engine.slot
        downtime = self.clock.monotonic() - self._restored_at
        return max(
            self._engine.slot + round(downtime / self._slots.length), self._first_unused_slot
        )

    def _note_reading(self, moment: float, name: str, value: float) -> None:
        if self.record and self.site.records:
            self.record(moment, name, value)

    def _note_suspects(self) -> list[Suspect]:
        suspects = [each for each in self._engine.suspects() if each.sensor in self._sensors]
        self.warn("suspects", suspect_warning(suspects))
        return suspects

    def _slot_finished(self, report: SlotReport) -> None:
        self._note_suspects()
        self.warn("refit", _REFIT if self._engine.refit_due else None)
        if self.alerts:
            report = replace(report, alerts=self.alerts.judge(self._engine, report))
        if self._asked:
            report = replace(report, asked=list(self._asked))
            self._asked.clear()
        for listener in tuple(self._listeners):
            try:
                listener(report)
            except Exception:
                log.exception("a listener failed in slot %d", report.slot)
