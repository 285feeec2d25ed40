"""`repeat`, and the `{n}` whose place each of its numbers or names takes."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from edgecore.common.tables import Place
from edgecore.errors import InputError
from edgecore.links.numbers import as_number
from edgecore.model.factors import MOST_SENSORS
from edgecore.site.templates.key_types import KeyType

PLACEHOLDER = "{n}"
_LONGEST_NAME = 200
_RANGE = re.compile(r"\s*([0-9]{1,18})\s*(?:[-–]\s*([0-9]{1,18})\s*)?")
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,20}")
_ABOUT_A_KEY = ("description", "default")  # in a JSON Schema
_FORMS = 'write a range such as "1-40" or "1-8, 12", or a list such as [3, 7] or ["east", "west"]'

Item = int | str


def repeat_items(repeat: object) -> list[Item]:
    """Its numbers or names. A range with leading zeros, as in "01-12", gives them as text."""
    shown = json.dumps(repeat, ensure_ascii=False, default=str)[:60]
    items: list[Item] = []
    if isinstance(repeat, list) and repeat and all(type(each) in (int, str) for each in repeat):
        items = repeat
    elif not isinstance(repeat, str):
        raise InputError(f"got {shown}: {_FORMS}")
    for part in repeat.split(",") if isinstance(repeat, str) else ():
        if not (match := _RANGE.fullmatch(part)):
            raise InputError(f"got {shown}: {_FORMS}")
        first, last = int(match[1]), int(match[2] or match[1])
        if last < first:
            raise InputError(f"got {shown}: write the lower number first, as in {last}-{first}")
        width = len(match[1]) if match[1] != str(first) else 0
        numbers = range(first, last + 1)[: MOST_SENSORS + 1 - len(items)]
        items += (f"{number:0{width}}" if width else number for number in numbers)
    if len(items) > MOST_SENSORS:
        raise InputError(f"got {shown}: a site takes at most {MOST_SENSORS:,} sensors: shorten it")
    for name, count in Counter(map(str, items)).items():
        if not name.strip() or len(name) > _LONGEST_NAME:
            raise InputError(f"got {shown}: a name has 1 to {_LONGEST_NAME} characters")
        if count > 1:
            raise InputError(f"got {shown}: {name} comes twice: keep one")
    return items


def range_text(numbers: Iterable[int]) -> str:
    """The `repeat` that gives these numbers, in rising order."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and runs[-1][-1] == number - 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return ", ".join("-".join(map(str, run)) for run in runs)


def filled(value: Any, item: Item, wanted: KeyType) -> Any:
    """`value` with `item` for each `{n}`. Text becomes a number where its key wants one."""
    if isinstance(value, dict):
        return {
            key.replace(PLACEHOLDER, str(item)): filled(each, item, wanted.inside(key))
            for key, each in value.items()
        }
    if isinstance(value, list):
        return [filled(each, item, wanted.inside()) for each in value]
    if not isinstance(value, str) or PLACEHOLDER not in value:
        return value
    text = value.replace(PLACEHOLDER, str(item))
    if wanted.takes_numbers and str not in wanted.kinds:
        number = int(text) if _WHOLE_NUMBER.fullmatch(text) else as_number(text)
        return text if number is None else number
    # Where either will do, as in a driver's options, a number stays one and a name stays text.
    return item if value == PLACEHOLDER and (wanted.takes_numbers or not wanted.kinds) else text


def placeholders(value: Any, place: Place = ()) -> Iterator[Place]:
    """The keys in the table `value` that hold `{n}`."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from [(*place, key)] if PLACEHOLDER in key else placeholders(each, (*place, key))
    elif isinstance(value, str | list) and PLACEHOLDER in str(value):
        yield place


def allow_placeholders(definitions: dict[str, Any], names: Iterable[str]) -> None:
    """Lets these tables of a JSON Schema, and those in them, have `{n}` for a number or choice."""
    seen: set[str] = set()

    def widen(schema: dict[str, Any]) -> None:
        if (name := schema.get("$ref", "").rpartition("/")[2]) and name not in seen:
            seen.add(name)
            widen(definitions[name])
        inner = [schema.get("items"), schema.get("additionalProperties")]
        inner += [*schema.get("anyOf", ()), *schema.get("prefixItems", ())]
        for each in [*inner, *schema.get("properties", {}).values()]:
            if isinstance(each, dict):
                widen(each)
        if schema.get("type") in ("integer", "number") or "enum" in schema:
            form = {key: schema.pop(key) for key in [*schema] if key not in _ABOUT_A_KEY}
            schema["anyOf"] = [form, {"type": "string", "pattern": re.escape(PLACEHOLDER)}]

    for name in names:
        widen({"$ref": name})
