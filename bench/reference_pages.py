"""Writes docs/commands.md, docs/settings.md and docs/site.schema.json from the code.

python bench/reference_pages.py
"""

import json
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from cyclopts import Argument

from edgecore.cli import COMMANDS, build_app
from edgecore.site.settings import site_schema

DOCS = Path(__file__).resolve().parents[1] / "docs"
_MARK = "<!-- Written by bench/reference_pages.py. -->"
_OWN_GROUPS = ("Arguments", "Parameters")
_COMMANDS_INTRODUCTION = (
    "`edgecore COMMAND --help` adds an example. A command that reports takes `--json`, and then "
    "prints one object and nothing else. Bad input exits with 2 and names its place and cure. "
    "Commands that read logs or recordings need the `fit` extra, and `train` and `study` the "
    "`train` extra."
)
_SETTINGS_INTRODUCTION = (
    "Every key of [the site file](site-file.md), with its default. "
    "[site.schema.json](site.schema.json) adds the ranges, and gives an editor completion."
)
_TABLES = {
    "`[gateway]`": "GatewaySettings",
    "`[clients.NAME]`": "ClientSettings",
    "`[quotas.NAME]`": "QuotaSettings",
    "`[mqtt]`": "MqttSettings",
    "`[serving]`": "ServingSettings",
    "`[serving.limits]`": "Limits",
    "`[outputs.influxdb]`": "InfluxSettings",
    "`[proxies.NAME]`": "ProxyTable",
    "`[recording]`": "RecordingSettings",
    "`[realtime]`": "RealtimeSettings",
}

Schema = dict[str, Any]


def _item(name: str, default: object, text: str, choices: Iterable[object] = ()) -> str:
    shown = json.dumps(default, ensure_ascii=False).removesuffix(".0")
    shown = f" ({shown})" if default or shown == "0" else ""
    listed = ", ".join(f"`{choice}`" for choice in choices)
    line = f"- `{name}`{shown}: {' '.join(text.split())}{f' {listed}.' * bool(listed)}"
    return textwrap.fill(
        line.replace("*", r"\*"), 100, subsequent_indent="  ", break_on_hyphens=False
    )


def _flag(argument: Argument) -> str:
    default = argument.field_info.default
    is_plain = isinstance(default, str | int | float)
    return _item(argument.name, default if is_plain else None, argument.parameter.help or "")


def _group(argument: Argument) -> str:
    (group,) = argument.parameter.group  # type: ignore[misc]
    return str(getattr(group, "name", group))


def _command_sections() -> Iterator[str]:
    shared: dict[str, dict[str, str]] = {}
    for name, summary in COMMANDS.items():
        arguments = build_app(name)[name].assemble_argument_collection(parse_docstring=True)
        shown = [each for each in arguments if each.show and each.name != "--json"]
        groups = [each for each in dict.fromkeys(map(_group, shown)) if each not in _OWN_GROUPS]
        links = " and ".join(f"[{g.lower()}](#{g.lower().replace(' ', '-')})" for g in groups)
        yield f"## `{name}`"
        yield summary + f" It takes the flags for {links}." * bool(links)
        yield "\n".join(_flag(each) for each in shown if _group(each) in _OWN_GROUPS)
        for each in shown:
            if _group(each) in groups:
                shared.setdefault(_group(each), {})[each.name] = _flag(each)
    for group, flags in shared.items():
        yield f"## {group}"
        yield "\n".join(flags.values())


def _keys(table: Schema, left_out: Iterable[str] = ()) -> str:
    items = []
    for name, key in table["properties"].items():
        forms = [key, *key.get("anyOf", ())]
        text = next((form["description"] for form in forms if "description" in form), None)
        if text and name not in left_out:
            choices = [choice for form in forms for choice in form.get("enum", ())]
            choices = [choice for choice in choices if len(choices) > 1 or choice not in text]
            items.append(_item(name, key.get("default"), text, choices))
    return "\n".join(items)


def _settings_sections(tables: Schema) -> Iterator[str]:
    for heading, name in _TABLES.items():
        yield from (f"## {heading}", _keys(tables[name]))
    protocols = [name.removesuffix("Address") for name in tables if name.endswith("Address")]
    keys = {name: tables[f"{name}Address"]["properties"].keys() for name in protocols}
    common = set.intersection(*map(set, keys.values()))
    yield from ("## Sensors, devices and quantities", _keys(tables["SensorSettings"]))
    yield "### Devices and templates"
    yield "A template has a device's keys, less `repeat`."
    yield _keys(tables["DeviceSettings"], tables["SensorSettings"]["properties"])
    yield "### Any address"
    yield _keys(tables[f"{protocols[0]}Address"], keys[protocols[0]] - common)
    for name in protocols:
        quantity = tables[f"{name}Quantity"]["properties"]
        own = [f"`{key}`" for key in quantity if key not in tables["SensorSettings"]["properties"]]
        yield f"### `{name.lower()}`"
        yield f"A quantity may set {', '.join(own)}."
        yield _keys(tables[f"{name}Address"], common)


def pages() -> dict[str, str]:
    """Each file's name and text."""
    schema = site_schema()
    settings = _settings_sections(schema["$defs"])
    parts = {
        "commands.md": ["# Commands", _MARK, _COMMANDS_INTRODUCTION, *_command_sections()],
        "settings.md": ["# Settings", _MARK, _SETTINGS_INTRODUCTION, *settings],
    }
    written = {name: "\n\n".join(each) + "\n" for name, each in parts.items()}
    return written | {"site.schema.json": json.dumps(schema, indent=2, ensure_ascii=False) + "\n"}


if __name__ == "__main__":
    for file, content in pages().items():
        (DOCS / file).write_text(content, "utf-8")
