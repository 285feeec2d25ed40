"""Prometheus metrics."""

import time
from bisect import bisect_left
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from itertools import accumulate
from operator import attrgetter

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, HistogramMetricFamily, Metric

from edgecore.gateway.serving.alerts import known_alert
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.view import LiveAnswer, SlotReport, Status

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_COMPUTE_BUCKETS = (5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.1, 1.0)
_ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})  # in a label's value
_COUNTS = {
    "polls": "Polls sent.",
    "readings": "Readings taken in, polled or pushed.",
    "lost": "Polls that brought no reading in time.",
    "late": "Replies dropped for coming too late.",
    "invalid": "Error values and numbers that are not finite.",
}
_LEARNING = {
    "known_sensors": "Sensors that the learned model covers.",
    "learned_share": "The learned model's share of the answers, beside the site's own model.",
    "fallback_share": "The last values' share of the answers.",
    "error_ratio": "Squared error on new readings, over that of the last values.",
}
_OUTPUT_COUNTS = {
    "sent": ("sent_rows_total", "Rows that the store has taken."),
    "dropped": ("dropped_rows_total", "Rows dropped for want of room while they waited."),
    "rejected": ("rejected_rows_total", "Rows that the store refused for good."),
    "waiting": ("waiting_rows", "Rows that wait, in memory or on disk."),
    "waiting_bytes": ("waiting_bytes", "The size of what waits on disk."),
}
_LINK_FIGURES = {
    "busy": ("busy_ratio", "The share of the link's time that polls have taken of late."),
    "asked": (
        "asked_ratio",
        "The share that the site's polls would take. Above 1 they do not fit.",
    ),
    "round_seconds": ("round_seconds", "The time to read every sensor on the link once."),
}
_QUOTA_FIGURES = {
    "requests": ("limit_requests", "The requests that the quota allows."),
    "spent": ("spent_requests", "The requests that count against the quota now."),
}
_ANSWER_PARTS = {
    "value": "The client's answer.",
    "low": "The lower end of the answer's interval.",
    "high": "The upper end of the answer's interval.",
    "mse": "The answer's expected squared error.",
}


class Metrics:
    def __init__(self, dispatcher: QueryDispatcher) -> None:
        self._dispatcher = dispatcher
        self._version = version("edgecore")
        self._process = ProcessCollector(registry=None)
        self._slots_by_bucket = [0] * (len(_COMPUTE_BUCKETS) + 1)
        self._compute = 0.0  # seconds, in all
        self._created = time.time()

    def slot_finished(self, report: SlotReport) -> None:
        if report.earlier_compute is not None:
            self._slots_by_bucket[bisect_left(_COMPUTE_BUCKETS, report.earlier_compute)] += 1
            self._compute += report.earlier_compute

    async def render(self) -> AsyncIterator[bytes]:
        """The text format, a family at a time, since a large site's whole text outlasts a slot."""
        status, answers = await self._dispatcher.status(), await self._dispatcher.peek_all()
        return self._in_turns(self._families(status, answers, dict(self._dispatcher.requests)))

    def collect(self) -> Iterator[Metric]:
        """For prometheus_client. Its own histogram would take each slot some microseconds."""
        bounds = [*map(str, _COMPUTE_BUCKETS), "+Inf"]
        buckets = list(zip(bounds, accumulate(self._slots_by_bucket), strict=True))
        name, meaning = "edgecore_slot_compute_seconds", "Computing time of a slot."
        yield HistogramMetricFamily(name, meaning, buckets, self._compute)
        yield GaugeMetricFamily(f"{name}_created", meaning, self._created)

    async def _in_turns(self, families: Iterator[bytes]) -> AsyncIterator[bytes]:
        take, render_next = self._dispatcher.turns.take, partial(next, families, None)
        while (part := await take("metrics", render_next)) is not None:
            yield part

    def _families(
        self,
        status: Status,
        answers: Mapping[str, LiveAnswer],
        requests: Mapping[tuple[str, str], int],
    ) -> Iterator[bytes]:
        yield _family(
            "info",
            "The version, the policy in use and its effort.",
            ("version", "policy", "effort"),
            [(self._version, status.policy, status.slots.effort, 1)],
        )
        yield from _gateway_families(status)
        yield generate_latest(self)
        yield from _sensor_families(status)
        yield from _client_families(status, answers)
        yield from _link_families(status) if status.links else ()
        yield from _quota_families(status) if status.quotas else ()
        yield from _output_families(status) if status.outputs else ()
        yield _family(
            "requests_total",
            "Requests from clients, served or refused.",
            ("protocol", "outcome"),
            [(*labels, count) for labels, count in requests.items()],
        )
        yield generate_latest(self._process)


def _family(
    name: str, meaning: str, labels: tuple[str, ...], rows: Iterable[tuple[object, ...]]
) -> bytes:
    """Each row is the labels' values and then a number, or None for no sample."""
    listed = list(rows)
    return _text(
        name, meaning, [_labelled(labels, row[:-1]) for row in listed], (row[-1] for row in listed)
    )


def _labelled(labels: tuple[str, ...], values: Iterable[object]) -> str:
    pairs = sorted(zip(labels, values, strict=True))
    texts = (f'{label}="{str(value).translate(_ESCAPES)}"' for label, value in pairs)
    return "{" + ",".join(texts) + "}" if labels else ""


def _text(name: str, meaning: str, labels: Iterable[str], numbers: Iterable[object]) -> bytes:
    """prometheus_client takes ten times as long over a sample, which is seconds on a large site."""
    name, kind = f"edgecore_{name}", "counter" if name.endswith("_total") else "gauge"
    lines = [
        f"{name}{own} {float(number)!r}\n"
        for own, number in zip(labels, numbers, strict=True)
        if isinstance(number, (int, float))
    ]
    return f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n{''.join(lines)}".encode()


def _gateway_families(status: Status) -> Iterator[bytes]:
    slots = status.slots
    for name, meaning, number in (
        ("warnings", "Warnings shown in the health.", len(status.warnings)),
        ("cold", "1 while running without a fitted model.", status.cold),
        ("refit_due", "1 when the model no longer fits the readings.", status.refit_due),
        ("surprise_ratio", "Squared prediction error over its expected size.", status.surprise),
        ("slots_total", "Slots that ran.", slots.run),
        ("slots_missed_total", "Slots that ended before they could start.", slots.missed),
        ("slot_overruns_total", "Slots that computed for longer than the budget.", slots.overruns),
        ("step_downs_total", "Times that effort was cut to meet the budget.", slots.step_downs),
        ("slot_length_seconds", "The length of a slot.", slots.length),
        ("slot_budget_seconds", "The budget for a slot's computing.", slots.budget),
        ("slot_compute_max_seconds", "The longest computing time so far.", slots.compute_max),
        ("slot_jitter_p99_seconds", "How late 1 in 100 recent slots started.", slots.jitter_p99),
        ("slot_jitter_max_seconds", "The latest start of a slot so far.", slots.jitter_max),
    ):
        yield _family(name, meaning, (), [(number,)])
    yield _family("suspects", "Sensors that seem to lie.", (), [(len(status.suspects),)])
    flags = [(each.sensor, each.kind, 1) for each in status.suspects]
    yield _family("sensor_suspect", "1 while the sensor seems to lie.", ("sensor", "kind"), flags)
    for name, meaning in _LEARNING.items() if status.learning else ():
        yield _family(f"learning_{name}", meaning, (), [(getattr(status.learning, name),)])


def _sensor_families(status: Status) -> Iterator[bytes]:
    labels = [f'{{sensor="{sensor.name.translate(_ESCAPES)}"}}' for sensor in status.sensors]

    def each(name: str, meaning: str, numbers: Iterable[float | None]) -> bytes:
        return _text(f"sensor_{name}", meaning, labels, numbers)

    sensors, length = status.sensors, status.slots.length
    ages = (None if sensor.age is None else sensor.age * length for sensor in sensors)
    yield each("estimate", "The estimate of the sensor's quantity.", (s.estimate for s in sensors))
    yield each("age_seconds", "Time since the last reading.", ages)
    yield each("loss_ratio", "The learned share of polls lost.", (s.loss for s in sensors))
    is_up = (s.health != "dead" and not s.link_down for s in sensors)
    yield each("up", "0 while the sensor is taken for dead, or its link is down.", is_up)
    for name, meaning in _COUNTS.items():
        yield each(f"{name}_total", meaning, map(attrgetter(f"counts.{name}"), sensors))


def _link_families(status: Status) -> Iterator[bytes]:
    for key, (name, meaning) in _LINK_FIGURES.items():
        rows = [(each.name, getattr(each, key)) for each in status.links]
        yield _family(f"link_{name}", meaning, ("link",), rows)


def _quota_families(status: Status) -> Iterator[bytes]:
    for key, (name, meaning) in _QUOTA_FIGURES.items():
        rows = [(each.name, getattr(each, key)) for each in status.quotas]
        yield _family(f"quota_{name}", meaning, ("quota",), rows)


def _output_families(status: Status) -> Iterator[bytes]:
    is_up = [(each.name, each.problem is None) for each in status.outputs]
    yield _family("output_up", "0 while the store takes no rows.", ("output",), is_up)
    for key, (name, meaning) in _OUTPUT_COUNTS.items():
        rows = [(each.name, getattr(each, key)) for each in status.outputs]
        yield _family(f"output_{name}", meaning, ("output",), rows)


def _client_families(status: Status, answers: Mapping[str, LiveAnswer]) -> Iterator[bytes]:
    queries = [(client.name, client.queries) for client in status.clients]
    yield _family("client_queries_total", "Queries from the client.", ("client",), queries)
    stale = [(name, answer.stale) for name, answer in answers.items()]
    yield _family(
        "answer_stale", "1 while the data behind the answer is stale.", ("client",), stale
    )
    alerts = [(name, known_alert(answer)) for name, answer in answers.items()]
    meaning = "1 while the client's alert is on. Absent, and not 0, while its data is stale."
    yield _family("alert", meaning, ("client",), alerts)
    for part, meaning in _ANSWER_PARTS.items():
        rows = [(name, getattr(answer, part)) for name, answer in answers.items()]
        yield _family(f"answer_{part}", meaning, ("client",), rows)
