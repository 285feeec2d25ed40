"""The stand-in model of a site that has none: a generous random walk for each sensor.

Nothing is known of the units, so its scale is learned from the readings as they come.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from edgecore import Model, Tuning
from edgecore.gateway.history import Observation

COLD_POLICY = "round-robin"

UNKNOWN_SPREAD = 1e6  # of every sensor, before any has been read
FIRST_CHANGE = 0.02  # of the first reading: the guess at the change from one reading to the next
SMALLEST_CHANGE = 0.05  # of that guess, for a sensor that sits still
MEMORY = 50  # readings
DRIFT_MARGIN = 4.0  # the model expects changes this many times the usual one
REBUILD_RATIO = 2.0


class ColdStart:
    """Learns how much each sensor changes between readings. `round_slots` is their usual gap."""

    def __init__(self, sensors: Sequence[str], step: float, round_slots: float = 1.0) -> None:
        self._sensors = list(sensors)
        self._step = step
        self._round_slots = round_slots
        self._last = np.zeros(len(sensors))
        self._readings = np.zeros(len(sensors), dtype=int)
        self._change = np.zeros(len(sensors))  # root mean square, between readings
        self._floor = np.zeros(len(sensors))
        self._change_in_model = np.zeros(len(sensors))
        self._noted_slot = [-1] * len(sensors)
        self._next_model, self._pause = 0, 1

    def learn(self, latest: Iterable[Observation], slot: int) -> bool:
        """Notes each sensor's `latest` reading. Returns whether it is time for a new model."""
        for reading in latest:
            if reading.slot > self._noted_slot[reading.sensor]:
                self._noted_slot[reading.sensor] = reading.slot
                self.note(reading.sensor, reading.value)
        if slot < self._next_model:
            return False
        now, then = self._change, self._change_in_model
        if not np.any((now > REBUILD_RATIO * then) | (then > REBUILD_RATIO * now)):
            return False
        # New models come quickly at first, and later once a round at most.
        self._next_model = slot + self._pause
        self._pause = min(2 * self._pause, math.ceil(self._round_slots))
        return True

    def note(self, sensor: int, value: float) -> None:
        if self._readings[sensor]:
            weight = 1 / min(self._readings[sensor] + 1, MEMORY)
            kept = math.sqrt(1 - weight) * self._change[sensor]
            change = math.hypot(kept, math.sqrt(weight) * (value - self._last[sensor]))
            self._change[sensor] = max(change, self._floor[sensor])
        else:
            size = max(abs(value) or float(np.abs(self._last).max()) or 1.0, 1e-30)
            self._change[sensor] = FIRST_CHANGE * size
            self._floor[sensor] = SMALLEST_CHANGE * self._change[sensor]
        self._readings[sensor] += 1
        self._last[sensor] = value

    def model(self) -> Model:
        """A sensor that has not been read is taken to be like those that have."""
        self._change_in_model = self._change.copy()
        heard = self._readings > 0
        level = float(np.median(self._last[heard])) if heard.any() else 0.0
        usual = float(np.median(self._change[heard])) if heard.any() else 1.0
        change = np.where(heard, self._change, usual)
        spread = change / FIRST_CHANGE if heard.any() else change * UNKNOWN_SPREAD
        return Model(
            transition=np.eye(len(self._sensors)),
            process_noise=np.diag((DRIFT_MARGIN * change) ** 2 / self._round_slots),
            sensor_noise=change**2,
            mean=np.where(heard, self._last, level),
            covariance=np.diag(spread**2),
            sensors=self._sensors,
            step=self._step,
            tuning=Tuning(plug_in=1.0),
            notes={"cold": True},
        )


def is_cold(model: Model) -> bool:
    return bool(model.notes.get("cold"))
