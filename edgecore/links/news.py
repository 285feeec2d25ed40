"""Sorts the numbers in one message into new measurements and repeats."""

from typing import Any, NamedTuple

from edgecore.links.devices import Measurement, Sensor
from edgecore.links.events import DropReason
from edgecore.links.freshness import Freshness
from edgecore.links.link import Link
from edgecore.links.stamps import AGREEMENT


class News(NamedTuple):
    """What a message held that is new."""

    measurements: dict[Sensor, Measurement]
    stamped_at: float | None = None  # on the links' clock, if its stamp makes it older than now
    repeats_for: float = 0.0  # seconds until the device measures again, if it only repeated itself


class Sieve:
    """Takes each sensor's part of one `document`, and then gives the `news`."""

    def __init__(self, link: Link[Any], document: object) -> None:
        self._link, self._document, self._now = link, document, link.context.clock()
        self._measurements: dict[Sensor, Measurement] = {}
        self._ages: dict[Sensor, float] = {}
        self._repeat: DropReason | None = None
        self._waits: list[float] = []

    def take_number(
        self, sensor: Sensor, number: float, freshness: Freshness, *, asked: bool
    ) -> None:
        if repeat := freshness.judge(number, self._document, self._now, asked):
            self._repeat = repeat
            self._waits.append(freshness.until_next_measurement(self._now))
        else:
            self._measurements[sensor], self._ages[sensor] = sensor.measure(number), freshness.age

    def take_failure(self, sensor: Sensor, failure: Measurement, freshness: Freshness) -> None:
        self._measurements[sensor] = failure
        if sensor.when_silent is not None:
            freshness.forget()

    def news(self) -> News:
        """It reports a message of nothing but repeats, and values stamped before the others."""
        link, now, measurements = self._link, self._now, self._measurements
        if self._repeat and not measurements:
            link.report_dropped(self._repeat)
            return News({}, repeats_for=min(self._waits))
        youngest = min(self._ages.values(), default=0.0)
        for sensor, age in self._ages.items():
            if age > youngest + AGREEMENT:  # a reading has one date
                link.report_reading({sensor: measurements.pop(sensor)}, now - age, False)
        return News(measurements, now - youngest if youngest else None)
