"""The demo's site: the real gateway, a simulated fleet, and the truth to score it against."""

import asyncio
import secrets
import signal
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from edgecore.cli.demo_cold import Race, rooms
from edgecore.cli.demo_display import Display
from edgecore.common.durations import parse_duration
from edgecore.errors import InputError, NoRuntime
from edgecore.evaluation.rollout import rollout
from edgecore.firmware_sim import Fleet
from edgecore.gateway.loop import FALLBACK_POLICY, Gateway
from edgecore.gateway.service import running
from edgecore.gateway.storage.snapshots import SnapshotFiles
from edgecore.gateway.view import SlotReport
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.model.membership import knowing_nothing
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode
from edgecore.site.reader import SHORTEST_SLOT, Site
from edgecore.site.settings import SiteTables

LONGEST_EPISODE = 60_000  # slots, a multiple of the clients' period; a longer run starts it again
TIMEOUT_SHARE = 0.6  # of a slot, so that a lost poll does not hold up the next one


@dataclass(frozen=True)
class Score:
    """Means over the answers."""

    mse: float
    squared_error: float
    coverage: float


@dataclass(frozen=True)
class DemoReport:
    slots: int
    answers: int
    policy: str
    missed_deadlines: int
    protocol: str
    transmissions: int
    slot_us: dict[str, float]
    live: Score
    simulated: Score
    round_robin: Score
    cold: "ColdReport | None" = None


@dataclass(frozen=True)
class ColdReport:
    started_from: str
    learned: str
    last_values_squared_error: float
    recent_error_ratio: float | None  # over that


class Demo:
    """`slots` is None for a run that only a signal ends.

    With a `state` folder the gateway starts cold, and keeps what it learns there until the run is
    complete.
    """

    def __init__(
        self,
        slots: int | None,
        *,
        slot: str,
        mqtt: str | None,
        policy: str,
        http: str,
        seed: int,
        state: Path | None = None,
    ) -> None:
        self._slot_seconds = parse_duration(slot)
        if self._slot_seconds < SHORTEST_SLOT:
            raise InputError(f"--slot is {slot}: the shortest slot is 1ms")
        if mqtt:
            MqttSettings(mqtt)
        self._slots = slots
        self._broker = mqtt
        self._state = state
        self._race: Race | None = None
        self._scenario = rooms(self._slot_seconds) if state else load_scenario("periodic")
        try:
            self._scenario.engine(policy)  # a bad policy is refused, where a gateway would carry on
        except NoRuntime as error:
            warnings.warn(f"running {FALLBACK_POLICY}: {error}", stacklevel=1)
            policy = FALLBACK_POLICY
        self._gateway_table = {"slot": slot, "policy": policy, "http": http, "seed": seed}
        if state:
            self._gateway_table |= {"state": str(state.absolute()), "snapshot_every": "1s"}
        self._policy, self._seed = policy, seed
        # A run that goes on from an earlier one starts at a later slot.
        self._length = min(slots, LONGEST_EPISODE) if slots and not state else LONGEST_EPISODE
        self._episode = sample_episode(self._scenario, self._length, seed)
        if state:  # an exact answer can match only a reading that a float32 register holds
            readings = self._episode.readings.astype(np.float32).astype(np.float64)
            self._episode = self._episode._replace(readings=readings)
        self._clients = {client.name: index for index, client in enumerate(self._scenario.clients)}
        self._answered = np.zeros((self._length, len(self._clients)), dtype=np.int64)
        self._sums = np.zeros(3)  # of each field of a Score

    def truth(self, client: str, slot: int) -> float:
        # A site that learns answers for what its sensors would read, jitter and all.
        table = self._episode.readings if self._state else self._episode.quantities
        quantities = table[slot % self._length]
        query = self._scenario.clients[self._clients[client]].query
        if query.kind == "max":
            return float(quantities.max())
        return float(np.count_nonzero((query.low <= quantities) & (quantities <= query.high)))

    async def run(self, display: Display) -> DemoReport:
        prefix = f"edgecore-demo/{secrets.token_hex(4)}"  # demos may share a broker
        with Fleet(
            np.where(self._episode.lost, np.nan, self._episode.readings),
            self._scenario.model.sensors,
            protocol="mqtt" if self._broker else "modbus-tcp",
            broker=self._broker,
            prefix=f"{prefix}/device",
        ) as fleet:
            scenario = self._scenario
            if self._state:
                scenario = scenario.replace(model=knowing_nothing(scenario.model))
            gateway: Gateway = Gateway(
                self._site(fleet),
                scenario,
                before_polls=fleet.set_slot,
                after_slot=lambda report: self._score_slot(gateway, report, display),
                truth=self.truth,
            )
            if self._state:
                self._race = Race(self._scenario, self._episode.readings, gateway.error_ratios)
            async with running(gateway, persist=bool(self._state)) as url:
                for each in (signal.SIGINT, signal.SIGTERM):
                    asyncio.get_running_loop().add_signal_handler(each, gateway.stop)
                display.announce(self._introduction(gateway, url))
                await gateway.run(slots=self._slots)
            report = self._report(gateway, sum(fleet.transmissions().values()))
        if self._state and report.slots == self._slots:
            SnapshotFiles(self._state).remove()
        return report

    @property
    def _protocol(self) -> str:
        return "MQTT" if self._broker else "Modbus TCP"

    def _introduction(self, gateway: Gateway, url: str | None) -> str:
        length = f"for {self._slots * self._slot_seconds:.3g} s" if self._slots else "until Ctrl-C"
        sensors = len(self._scenario.model.sensors)
        page = f"Live page: {url}/\n" if url else ""
        if self._state and gateway.started_from == "prior":
            page += "It starts knowing nothing. Kill it and start it again, and it goes on.\n"
        elif learning := gateway.status().learning:
            page += f"It goes on from {self._state}. {learning.summary}\n"
        return (
            f"Polling one of {sensors} devices each slot over {self._protocol}, {length}.\n{page}"
        )

    def _site(self, fleet: Fleet) -> Site:
        timeout = {"timeout": f"{TIMEOUT_SHARE * self._slot_seconds}s"}
        tables: dict[str, Any] = {
            "gateway": self._gateway_table,
            "mqtt": {"url": self._broker} if self._broker else None,
            "recording": {"enabled": False},
            "serving": {"prefix": "edgecore-demo"},
            "sensors": {
                name: {kind: address | timeout for kind, address in table.items()}
                for name, table in fleet.addresses.items()
            },
        }
        return Site(**msgspec.structs.asdict(msgspec.convert(tables, SiteTables)))

    def _score_slot(self, gateway: Gateway, report: SlotReport, display: Display) -> None:
        for client in report.due:
            answer, truth = gateway.ask(client), self.truth(client, report.slot)
            if answer.value is None:
                continue  # a cold site has yet to read its sensors
            value, low, high, mse = np.array([answer.value, answer.low, answer.high, answer.mse])
            self._sums += (mse, (value - truth) ** 2, low <= truth <= high)
            column = self._clients[client]
            row = report.slot % self._length
            if self._race:
                self._race.add(column, row, value, truth)
            while not self._episode.asked[row, column]:  # it was due in a slot that was missed
                row -= 1
            self._answered[row, column] += 1
            display.show(answer, truth)

    def _simulate(self, policy: str) -> Score:
        """The score of the same answers in the same episode, with no gateway in between."""
        slots = int(np.flatnonzero(self._answered.any(axis=1)).max(initial=0)) + 1
        trace = rollout(self._scenario, policy, seed=self._seed, slots=slots, threads=1)
        fields = (trace.mse, trace.squared_error, trace.covered)
        answered = self._answered[:slots]
        return self._mean(np.array([np.nansum(each[0] * answered) for each in fields]))

    def _mean(self, sums: NDArray[np.float64]) -> Score:
        return Score(*(sums / (self._answered.sum() or np.nan)).tolist())

    def _report(self, gateway: Gateway, transmissions: int) -> DemoReport:
        status = gateway.status()
        times = status.slots
        seconds = {
            "median": times.compute_median,
            "p99": times.compute_p99,
            "max": times.compute_max,
        }
        cold = None
        if self._race and status.learning:
            cold = ColdReport(
                status.started_from,
                status.learning.summary,
                self._race.baseline_sum / max(int(self._answered.sum()), 1),
                gateway.error_ratios[-1] if gateway.error_ratios else None,
            )
        return DemoReport(
            slots=times.run + times.missed,
            answers=int(self._answered.sum()),
            policy=status.policy,
            missed_deadlines=times.missed,
            protocol=self._protocol,
            transmissions=transmissions,
            slot_us={name: each * 1e6 for name, each in seconds.items()},
            live=self._mean(self._sums),
            simulated=self._simulate(self._policy),
            round_robin=self._simulate("round-robin"),
            cold=cold,
        )
