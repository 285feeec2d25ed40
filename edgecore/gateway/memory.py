"""Carries a tracker's knowledge into a snapshot, and from one into another tracker."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from msgspec.structs import replace

from edgecore.errors import InputError
from edgecore.gateway.history import Observation, move_to, observe
from edgecore.gateway.snapshots import ClientMemory, SensorMemory, Snapshot
from edgecore.gateway.tracker import Tracker
from edgecore.state import ClientHistory, EngineState

_NEVER_READ = SensorMemory(None, -1, -1, None)


def remember(tracker: Tracker, losses: Mapping[str, float]) -> Snapshot:
    state = tracker.engine.state()
    lower = np.tri(len(state.mean), dtype=bool)
    sensors = {}
    for name, number in tracker.index.items():
        last = tracker.latest.get(name)
        value, slot = (last.value, last.slot) if last else (None, -1)
        sensors[name] = SensorMemory(value, slot, state.last_polls[number], losses.get(name))
    return Snapshot(
        time=tracker.time,
        slot=state.slot,
        slot_seconds=tracker.step,
        model=tracker.scenario.model.fingerprint,
        mean=state.mean.astype("<f8").tobytes(),
        covariance=state.covariance[lower].astype("<f8").tobytes(),
        surprise=state.surprise,
        sensors=sensors,
        clients={
            name: ClientMemory(list(history.arrivals), list(history.chain))
            for name, history in state.clients.items()
        },
    )


def recall(tracker: Tracker, snapshot: Snapshot) -> None:
    """Brings a new `tracker` to the snapshot's slot.

    A belief means nothing under another model. That one starts from its prior, and is shown
    each sensor's last reading at its true age.
    """
    if snapshot.slot_seconds != tracker.step:
        snapshot = _renumbered(snapshot, tracker.step)
    sensors = [snapshot.sensors.get(name, _NEVER_READ) for name in tracker.index]
    latest = _last_readings(snapshot, sensors)
    if snapshot.model == tracker.scenario.model.fingerprint:
        belief = _stored_belief(snapshot, tracker.engine.state())
    else:
        belief = _belief_from(latest, tracker, snapshot.slot)
    clients = {name: ClientHistory(m.arrivals, m.chain) for name, m in snapshot.clients.items()}
    tracker.engine.restore(
        dataclasses.replace(
            belief,
            slot=snapshot.slot,
            time=snapshot.time,
            last_readings=[sensor.last_reading for sensor in sensors],
            last_polls=[sensor.last_poll for sensor in sensors],
            clients=clients,
        )
    )
    tracker.time = snapshot.time
    tracker.latest = {tracker.scenario.model.sensors[each.sensor]: each for each in latest}
    tracker.restart_history()


def take_over(new: Tracker, old: Tracker) -> None:
    """`new` carries on from `old`, within one run."""
    old.publish()
    recall(new, remember(old, {}))
    if new.index == old.index and len(new.engine.mean) == len(old.engine.mean):
        # This keeps what no snapshot holds: the allowance, held readings and round robin's turn.
        state = new.engine.state()
        new.engine.copy_state_from(old.engine)
        new.engine.restore(state)
        new.restart_history()


def _renumbered(snapshot: Snapshot, slot_seconds: float) -> Snapshot:
    def renumber(slot: int) -> int:
        return round(slot * snapshot.slot_seconds / slot_seconds) if slot >= 0 else slot

    sensors = {
        name: replace(m, last_reading=renumber(m.last_reading), last_poll=renumber(m.last_poll))
        for name, m in snapshot.sensors.items()
    }
    slot = renumber(snapshot.slot)
    return replace(snapshot, slot=slot, slot_seconds=slot_seconds, sensors=sensors, clients={})


def _last_readings(snapshot: Snapshot, sensors: list[SensorMemory]) -> list[Observation]:
    """Oldest first."""
    return sorted(
        Observation(
            sensor.last_reading,
            snapshot.time - (snapshot.slot - sensor.last_reading) * snapshot.slot_seconds,
            number,
            sensor.last_value,
            trusted=True,
        )
        for number, sensor in enumerate(sensors)
        if sensor.last_value is not None
    )


def _stored_belief(snapshot: Snapshot, fresh: EngineState) -> EngineState:
    size = len(fresh.mean)
    if (len(snapshot.mean), len(snapshot.covariance)) != (8 * size, 4 * size * (size + 1)):
        raise InputError(f"its estimate does not have the model's {size} states")
    covariance, lower = np.zeros((size, size)), np.tri(size, dtype=bool)
    covariance[lower] = covariance.T[lower] = np.frombuffer(snapshot.covariance, "<f8")
    mean = np.frombuffer(snapshot.mean, "<f8")
    return dataclasses.replace(fresh, mean=mean, covariance=covariance, surprise=snapshot.surprise)


def _belief_from(readings: list[Observation], tracker: Tracker, slot: int) -> EngineState:
    engine = tracker.answerer  # free to use, since the history is restarted afterwards
    first = readings[0].slot if readings else slot
    engine.restore(dataclasses.replace(engine.state(), slot=first))
    for reading in readings:
        observe(engine, reading)
    move_to(engine, slot)
    return dataclasses.replace(engine.state(), surprise=(1.0, 1.0))
