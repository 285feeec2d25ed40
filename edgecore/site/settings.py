"""The site file's tables. Each key is declared once, with its type, default and description."""

from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from edgecore.common.durations import parse_duration
from edgecore.common.zones import parse_zone
from edgecore.errors import InputError
from edgecore.links.ledger import Limit
from edgecore.links.mqtt.settings import MqttSettings
from edgecore.links.protocols import protocols
from edgecore.site.devices import DeviceSettings, SensorSettings, TemplateSettings, quantity_table
from edgecore.site.proxies import ProxyTable
from edgecore.site.serving import ClientServing, OutputTables, ServingSettings
from edgecore.site.templates.repeats import allow_placeholders

SITE_VERSION = 1
HTTP_OFF = "off"
LONGEST_QUOTA = 366 * 86_400.0  # seconds


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class GatewaySettings(_Table, frozen=True, kw_only=True):
    """The slot loop."""

    slot: Annotated[str, Meta(description="The time from one round of polls to the next.")] = "1s"
    budget: Annotated[
        str | None, Meta(description="Computing time for one slot. Left out: half the slot.")
    ] = None
    policy: Annotated[str, Meta(description="A policy's name, or a .tflite file.")] = "auto"
    model: Annotated[
        str | None, Meta(description="The model file. Left out: start cold, and record.")
    ] = None
    learn: Annotated[
        bool | None,
        Meta(description="Whether to learn while running. Left out: unless the model is by hand."),
    ] = None
    http: Annotated[str, Meta(description='The address to serve on, or "off".')] = "127.0.0.1:8080"
    polls_per_slot: Annotated[
        Annotated[float, Meta(gt=0)] | Literal["auto"],
        Meta(description="A slot's allowance, in the devices' costs. \"auto\": each link's time."),
    ] = 1.0
    burst: Annotated[
        Annotated[float, Meta(ge=0)] | None,
        Meta(description="The most allowance that is saved for a query. Left out: four polls'."),
    ] = None
    confidence: Annotated[
        float, Meta(gt=0, lt=1, description="The chance that an interval holds the truth.")
    ] = 0.9
    samples: Annotated[
        int, Meta(ge=64, le=65536, description="Monte Carlo samples behind an answer.")
    ] = 2048
    seed: Annotated[int, Meta(ge=0, lt=1 << 62, description="The sampler's seed.")] = 0
    state: Annotated[
        str | None,
        Meta(description="The folder for snapshots and readings. Left out: systemd's, or state/."),
    ] = None
    snapshot_every: Annotated[str, Meta(description="The time between snapshots.")] = "1h"
    timezone: Annotated[
        str | None,
        Meta(description='For `increase`, such as "Europe/Madrid". Left out: the machine\'s.'),
    ] = None

    def __post_init__(self) -> None:
        for key in ("policy", "model", "state"):
            if "\0" in (getattr(self, key) or ""):
                raise InputError(f"`{key}` holds a NUL character: remove it")
        if self.timezone is not None:
            parse_zone(self.timezone, "the `timezone`")

    @property
    def slot_seconds(self) -> float:
        return parse_duration(self.slot)

    @property
    def budget_seconds(self) -> float:
        return self.slot_seconds / 2 if self.budget is None else parse_duration(self.budget)

    @property
    def http_address(self) -> str | None:
        return None if self.http == HTTP_OFF else self.http


class QuotaSettings(_Table, frozen=True, kw_only=True):
    """A limit on the requests to all the devices that name it."""

    requests: Annotated[int, Meta(ge=1, le=10**12, description="The most that may be sent.")]
    per: Annotated[str, Meta(description='In any stretch of this length, such as "1d".')]

    def __post_init__(self) -> None:
        if not 1e-3 <= parse_duration(self.per) <= LONGEST_QUOTA:
            raise InputError(f"`per` is {self.per!r}: give a time from 1ms to 366d")

    @property
    def limit(self) -> Limit:
        return Limit(self.requests, parse_duration(self.per))


class RecordingSettings(_Table, frozen=True, kw_only=True):
    """The readings kept for `edgecore fit`."""

    enabled: Annotated[
        bool | None, Meta(description="Whether to record. Left out: only while there is no model.")
    ] = None
    megabytes: Annotated[
        float, Meta(ge=0.01, description="The recording's size. Past it the oldest file goes.")
    ] = 64.0
    flush_every: Annotated[str, Meta(description="The time between writes.")] = "5min"


class RealtimeSettings(_Table, frozen=True, kw_only=True):
    """Optional settings against jitter. One that is not permitted gives a warning."""

    cpus: Annotated[
        tuple[Annotated[int, Meta(ge=0, lt=4096)], ...],
        Meta(description="The processors that the slot loop may run on. Left out: all."),
    ] = ()
    lock_memory: Annotated[bool, Meta(description="Keep the process's memory in RAM.")] = False
    priority: Annotated[
        int, Meta(ge=0, le=99, description="The SCHED_FIFO priority. 0: ordinary scheduling.")
    ] = 0


class ClientSettings(ClientServing, frozen=True, kw_only=True):
    """One question that the gateway plans for."""

    query: Annotated[str, Meta(description='What is asked and when, such as "max every 30s".')]
    weight: Annotated[
        float, Meta(ge=0, description="What its squared error counts for, beside the others'.")
    ] = 1.0
    tolerance: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        Meta(
            description="An interval's half-width that is good enough. Polls are saved below it. "
            "For `each`, the `within` of members that have none."
        ),
    ] = None


class SiteTables(_Table, frozen=True, kw_only=True):
    """An edgecore site: the sensors, the clients, and the gateway between them."""

    version: Annotated[int, Meta(ge=1, description="The version of this format.")] = SITE_VERSION
    gateway: GatewaySettings = GatewaySettings()
    mqtt: MqttSettings | None = None
    serving: ServingSettings = ServingSettings()
    outputs: OutputTables = OutputTables()
    recording: RecordingSettings = RecordingSettings()
    realtime: RealtimeSettings = RealtimeSettings()
    quotas: dict[str, QuotaSettings] = field(default_factory=dict)
    sensors: dict[str, SensorSettings] = field(default_factory=dict)
    device_tables: dict[str, DeviceSettings] = field(name="devices", default_factory=dict)
    clients: dict[str, ClientSettings] = field(default_factory=dict)
    proxies: dict[str, ProxyTable] = field(default_factory=dict)


class SiteFile(SiteTables, frozen=True, kw_only=True):
    """An edgecore site file. Its templates are written out into its devices as it is read."""

    templates: dict[str, TemplateSettings] = field(default_factory=dict)


def site_schema() -> dict[str, Any]:
    """The site file's JSON Schema."""
    dialect = "https://json-schema.org/draft/2020-12/schema"
    quantities = [quantity_table(name) for name in protocols()]
    (root, *choices), tables = msgspec.json.schema_components([SiteFile, *quantities])
    for name in ("DeviceSettings", "TemplateSettings"):
        tables[name]["properties"]["quantities"]["additionalProperties"] = {"anyOf": choices}
    allow_placeholders(tables, ["DeviceSettings", "TemplateSettings"])
    return {"$schema": dialect, **root, "$defs": tables}
