"""Each point's last real reading, and with it the table of every point.

The engine's own record will not do: it takes `when_silent` for a reading.
"""

import numpy as np
from numpy.typing import NDArray

from edgecore import Engine
from edgecore.gateway.answers import AnswerCache
from edgecore.gateway.clock import Clock
from edgecore.gateway.clock.timetable import Timetable
from edgecore.gateway.sensors import Sensors
from edgecore.gateway.slots import Slots
from edgecore.gateway.view import PointLabel, PointReading, PointTable


class Points:
    """A slot pays only for its readings. The estimates are worked out when `table` is called."""

    def __init__(
        self,
        slots: Slots,
        sensors: Sensors,
        answers: AnswerCache,
        timetable: Timetable,
        clock: Clock,
    ) -> None:
        self._slots, self._sensors, self._answers = slots, sensors, answers
        self._timetable, self._clock = timetable, clock
        self._rows: dict[str, int] = {}
        self._unreported: list[tuple[str, int, float]] = []  # name, slot and value

    def follow(self, engine: Engine) -> None:
        """Takes the sensors and the last readings of another engine."""
        sensors, indices = self._sensors, self._sensors.indices
        values, slots = (
            engine.sensor_figures().last_value[indices],
            engine.slot - engine.ages[indices],
        )
        slots[np.isnan(values)] = 0
        for row, (name, sensor) in enumerate(sensors.items()):
            if sensor.silent_value is not None and values[row] == sensor.silent_value:
                old = self._rows.get(name)
                values[row], slots[row] = (
                    (np.nan, 0) if old is None else (self._values[old], self._read_in[old])
                )
        self._values: np.ndarray = values
        self._read_in: np.ndarray = slots
        self._rows = {name: row for row, name in enumerate(sensors)}
        self._labels = [PointLabel(name, each.unit, each.nature) for name, each in sensors.items()]

    def note_reading(self, moment: float, name: str, value: float) -> None:
        """`moment` is the monotonic start of its slot."""
        if not self._sensors.is_set_aside(name):
            slot, row = self._timetable.grid.slot_at(moment), self._rows[name]
            self._unreported.append((name, slot, float(value)))
            if slot >= self._read_in[row] or np.isnan(self._values[row]):
                self._values[row], self._read_in[row] = value, slot

    def take_readings(self) -> list[PointReading]:
        """Those since the last call, which is at the end of each slot."""
        readings, self._unreported = self._unreported, []
        slots, length = self._slots, self._timetable.length
        return [
            PointReading(name, slots.time + (slot - slots.slot) * length, value)
            for name, slot, value in readings
        ]

    def estimates(self) -> list[NDArray[np.float64]]:
        """The value, low and high of each enabled sensor, with NaN where unknown."""
        places = self._sensors.quantities
        return [np.append(each, np.nan)[places] for each in self._answers.of_quantities()]

    def table(self) -> PointTable:
        slots, natures, indices = self._slots, self._slots.engine.natures(), self._sensors.indices
        value, low, high = self.estimates()
        was_read, slots_ago = ~np.isnan(self._values), slots.answered_slot - self._read_in
        read_at = slots.answered_time - slots_ago * self._timetable.length
        return PointTable(
            labels=self._labels,
            time=slots.answered_time,
            now=self._clock.wall(),
            value=value,
            low=low,
            high=high,
            reading=self._values.copy(),
            read_at=np.where(was_read, read_at, np.nan),
            measured=was_read & (slots_ago <= 0),
            stale=(self._sensors.healths()[indices] > 0) | np.isnan(value),
            natures=list(map(natures.__getitem__, indices.tolist())),
        )
