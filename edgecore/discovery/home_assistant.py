"""What Home Assistant's discovery messages say of the numbers on other topics."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from edgecore.discovery.listening import Heard
from edgecore.discovery.signals import table_at
from edgecore.links.payloads import Path

_SHORT_KEYS = {
    "stat_t": "state_topic",
    "val_tpl": "value_template",
    "unit_of_meas": "unit_of_measurement",
    "dev_cla": "device_class",
    "stat_cla": "state_class",
    "ent_cat": "entity_category",
    "dev": "device",
    "cmps": "components",
    "p": "platform",
}
_CONFIG = re.compile(r"(?!tasmota/)[^/]+/([a-z_]+)/(?:[^/]+/){1,2}config")
_STEP = r"""\.(\w+)|\[\s*(?:'([^']*)'|"([^"]*)"|(\d+))\s*\]"""
# A template that computes is left out, since its unit is not that of the number on the wire.
_TEMPLATE = re.compile(
    rf"\{{\{{\s*value(?:_json(?P<steps>(?:{_STEP})*))?\s*"
    r"(?:\|\s*(?:float|int|round|is_defined|default)\s*(?:\([^()]*\))?\s*)*\}\}"
)


class Entity(NamedTuple):
    topic: str
    path: Path
    device: str | None
    label: str | None
    unit: str | None
    flaw: str | None


def _in_full(config: object) -> dict[str, Any]:
    return {_SHORT_KEYS.get(key, key): value for key, value in table_at(config).items()}


def _text(table: dict[str, Any], key: str) -> str | None:
    return value if isinstance(value := table.get(key), str) and value else None


def _entity(config: dict[str, Any]) -> Iterator[Entity]:
    topic, base = _text(config, "state_topic"), _text(config, "~") or "~"
    template = _TEMPLATE.fullmatch((_text(config, "value_template") or "{{value}}").strip())
    if not topic or not template or topic.startswith("edgecore/"):
        return
    flaw = None
    if (_text(config, "state_class") or "").startswith("total"):
        flaw = "a counter"
    elif config.get("entity_category"):
        flaw = "a diagnostic"
    yield Entity(
        re.sub(r"^~|~$", lambda _: base, topic),
        tuple("".join(step) for step in re.findall(_STEP, template["steps"] or "")),
        _text(table_at(config, "device"), "name"),
        _text(config, "device_class") or _text(config, "name"),
        _text(config, "unit_of_measurement"),
        flaw,
    )


def entities(heard: Heard) -> dict[tuple[str, Path], Entity]:
    """The sensors, by topic and path. All discovery messages are taken out of `heard`."""
    found: list[Entity] = []
    for topic in sorted(heard):
        if not (named := _CONFIG.fullmatch(topic)):
            continue
        config = _in_full(heard.pop(topic)[-1])
        parts = table_at(config, "components").values() if named[1] == "device" else [{}]
        for part in parts:
            whole = {"platform": named[1]} | config | _in_full(part)
            found += _entity(whole) if whole["platform"] == "sensor" else ()
    return {(entity.topic, entity.path): entity for entity in found}
