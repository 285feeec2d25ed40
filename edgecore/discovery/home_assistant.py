"""What Home Assistant's discovery messages say of the numbers on other topics."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from paho.mqtt.client import topic_matches_sub

from edgecore.common.natures import Nature
from edgecore.discovery.formulas import Formula, formula_of
from edgecore.discovery.listening import Heard, is_filter, take
from edgecore.discovery.quantities import label_for_class
from edgecore.discovery.signals import (
    AN_ANSWER,
    DIAGNOSTIC,
    SETTING,
    samples_by_path,
    table_at,
    text_at,
)
from edgecore.links.mqtt.link import AVAILABILITY_KEYS, OFFLINE_WORDS
from edgecore.links.numbers import read_number
from edgecore.links.payloads import Path

_SHORT_KEYS = {
    "stat_t": "state_topic",
    "val_tpl": "value_template",
    "unit_of_meas": "unit_of_measurement",
    "dev_cla": "device_class",
    "stat_cla": "state_class",
    "ent_cat": "entity_category",
    "pl_on": "payload_on",
    "pl_off": "payload_off",
    "avty": "availability",
    "avty_t": "availability_topic",
    "avty_tpl": "availability_template",
    "avty_mode": "availability_mode",
    "pl_not_avail": "payload_not_available",
    "t": "topic",
    "dev": "device",
    "cmps": "components",
    "p": "platform",
}
_CONFIG = r"(?!tasmota/)[^/]+/([a-z_]+)/(?:[^/]+/){1,2}config"
_NATURES: dict[str | None, Nature] = {
    "measurement": "level",
    "total": "counter",
    "total_increasing": "counter",
}


class Entity(NamedTuple):
    topic: str
    template: str  # empty if nothing on the topic is a reading
    formula: Formula | None  # None if the template is not understood
    device: str | None
    label: str | None
    unit: str | None
    nature: Nature | None
    flaw: str | None
    availability: str | None  # a topic that a link would understand as Home Assistant does

    def reads(self, path: Path) -> bool:
        """Of a template that is not understood, it is enough that it names the key."""
        if self.formula:
            return self.formula.path == path
        key = re.escape(path[-1]) if path else "value"
        return not self.template or bool(re.search(rf"(?<!\w){key}(?!\w)", self.template))


def entities(heard: Heard) -> list[Entity]:
    """All discovery messages are taken out of `heard`. No entity's topic has a wildcard left."""
    found: list[Entity] = []
    for named, messages in take(heard, _CONFIG):
        config = _in_full(messages[-1])
        parts = table_at(config, "components").values() if named[1] == "device" else [{}]
        for part in parts:
            found += _entity({"platform": named[1]} | config | _in_full(part))
    by_last_level = defaultdict(list)
    for topic in sorted(heard):
        by_last_level[topic.rpartition("/")[2]].append(topic)
    return [each for entity in found for each in _resolved(entity, heard, by_last_level)]


def _in_full(config: object) -> dict[str, Any]:
    return {_SHORT_KEYS.get(key, key): value for key, value in table_at(config).items()}


def _entity(config: dict[str, Any]) -> Iterator[Entity]:
    topic, platform = _with_base(config, text_at(config, "state_topic")), config["platform"]
    # A gateway's own answers are no readings, whatever its prefix.
    is_ours = topic.startswith("edgecore/") or table_at(config, "origin").get("name") == "edgecore"
    if not topic or platform not in ("sensor", "binary_sensor", "number"):
        return
    template = text_at(config, "value_template") or "{{ value }}"
    formula, state_class = formula_of(template), text_at(config, "state_class")
    nature, flaw = _NATURES.get(state_class), None
    if platform == "binary_sensor":
        nature, formula = "state", _as_zero_and_one(formula, config)
    if is_ours:
        formula, flaw = None, AN_ANSWER
    elif platform == "number" or config.get("entity_category") == "config":
        flaw = SETTING
    elif config.get("entity_category"):
        flaw = DIAGNOSTIC
    elif formula is None:
        flaw = "its template is not understood"
    device = text_at(config.get("device"), "name")
    name = (text_at(config, "name") or "").removeprefix(f"{device} ")
    label = label_for_class(text_at(config, "device_class"), name)
    unit = text_at(config, "unit_of_measurement")
    template = "" if is_ours else template
    yield Entity(topic, template, formula, device, label, unit, nature, flaw, _availability(config))


def _with_base(config: dict[str, Any], topic: str | None) -> str:
    return re.sub(r"^~|~$", lambda _: text_at(config, "~") or "~", topic or "")


def _availability(config: dict[str, Any]) -> str | None:
    """Of several topics the last, since a bridge's own comes before its device's."""
    entry = config | {
        "topic": config.get("availability_topic"),
        "value_template": config.get("availability_template"),
    }
    if isinstance(listed := config.get("availability"), list) and listed:
        if len(listed) > 1 and config.get("availability_mode") == "any":
            return None  # no one of them says that it is offline
        entry = _in_full(listed[-1])
    topic = _with_base(config, text_at(entry, "topic"))
    formula = formula_of(text_at(entry, "value_template") or "{{ value }}")
    is_understood = (
        formula is not None
        and formula.path in ((), *((key,) for key in AVAILABILITY_KEYS))
        and str(entry.get("payload_not_available", "offline")).lower() in OFFLINE_WORDS
    )
    return topic if is_understood and is_filter(topic) and not {"+", "#"} & set(topic) else None


def _as_zero_and_one(formula: Formula | None, config: dict[str, Any]) -> Formula | None:
    on, off = (read_number(config.get(f"payload_{end}", end)) for end in ("on", "off"))
    if formula is None or formula[1:] != (1, 0) or on is None or off is None or on == off:
        return None
    return Formula(formula.path, 1 / (on - off), off / (off - on))


def _resolved(entity: Entity, heard: Heard, by_last_level: dict[str, list[str]]) -> list[Entity]:
    """Several radio bridges may hear one device. The first that gave its number serves."""
    if not {"+", "#"} & set(entity.topic):
        return [entity]
    last = entity.topic.rpartition("/")[2]
    candidates = sorted(heard) if last in ("+", "#") else by_last_level.get(last, [])
    topics = [
        topic
        for topic in (candidates if is_filter(entity.topic) else ())
        if topic_matches_sub(entity.topic, topic)
        and (not entity.formula or entity.formula.path in samples_by_path(heard[topic]))
    ]
    if not topics:
        return [entity._replace(flaw=entity.flaw or f"nothing came on {entity.topic[:100]}")]
    again = entity.flaw or f"the same as on {topics[0][:100]}"
    return [
        entity._replace(topic=topics[0]),
        *(entity._replace(topic=topic, flaw=again) for topic in topics[1:]),
    ]
