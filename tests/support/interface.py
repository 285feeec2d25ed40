"""Lists the installed version's public interface, a line for each item.

`python tests/support/interface.py` prints it, which is how a release's sample is made.
"""

import importlib
import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress
from enum import EnumType
from functools import cache
from pathlib import Path

import msgspec

from edgecore.cli import COMMANDS, build_app, main
from edgecore.gateway.serving.openapi import ROUTES
from edgecore.gateway.serving.topics import Topics

_Parameter = inspect.Parameter


@cache
def members_of(kind):
    """The public attributes that a class has from edgecore, with its instances' fields."""
    own = [each for each in kind.__mro__ if each.__module__.startswith("edgecore")]
    names = {name for each in own for name in (*vars(each), *inspect.get_annotations(each))}
    for each in own:
        with suppress(OSError, TypeError):  # it has no source
            names.update(
                re.findall(r"self\.(\w+)(?=[\w, .]*(?::[^=\n]+)? = )", inspect.getsource(each))
            )
    return {name for name in names if not name.startswith("_")}


def signature_of(item):
    """Without annotations, and with a bare = for each default. None for what is not called."""
    if isinstance(item, EnumType) or getattr(item, "_is_protocol", False):
        return None  # Python's own, which changes with its version
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    bare = [
        _Parameter(each.name, each.kind, default=each.empty if each.default is each.empty else 0)
        for each in parameters
    ]
    return str(inspect.Signature(bare)).replace("=0", "=").replace(" ", "")


def _public_modules():
    found = set()
    # An editable install keeps the last two in folders of their own.
    for package in ("edgecore", "edgecore.training", "edgecore.firmware_sim"):
        root = Path(importlib.import_module(package).__file__).parent
        for file in root.rglob("*.py"):
            if "\n__all__" in file.read_text("utf-8"):
                parts = file.relative_to(root).with_suffix("").parts
                found.add(".".join([package, *parts]).removesuffix(".__init__"))
    return map(importlib.import_module, sorted(found))


def names():
    seen = set()
    for module in _public_modules():
        for name in module.__all__:
            item, place = getattr(module, name), f"{module.__name__}:{name}"
            is_new = callable(item) and id(item) not in seen
            seen.add(id(item))
            yield f"name {place} {(is_new and signature_of(item)) or ''}".strip()
            for member in sorted(members_of(item)) if is_new and inspect.isclass(item) else ():
                signature = signature_of(getattr(item, member, None))
                yield f"name {place}.{member} {signature or ''}".strip()


def flags():
    from edgecore.firmware_sim.__main__ import app as simulator

    apps = {command: build_app(command)[command] for command in COMMANDS}
    for command, app in (apps | {"firmware_sim": simulator}).items():
        yield f"command {command}"
        for argument in app.assemble_argument_collection():
            yield from (f"flag {command} {each}" for each in argument.names if each[0] == "-")


def _keys(schema, tables, above):
    schema = tables[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    for choice in schema.get("anyOf", ()):
        yield from _keys(choice, tables, above)
    for key, inner in schema.get("properties", {}).items():
        yield above + key
        yield from _keys(inner, tables, f"{above}{key}.")
    for inner in (schema.get("additionalProperties"), schema.get("items")):
        if isinstance(inner, dict):
            yield from _keys(inner, tables, f"{above}*.")


def routes():
    for route in ROUTES:
        yield f"route {route.path}"
        if route.path != "/live" and not isinstance(route.returns, str):  # /live is the page's own
            schema = msgspec.json.schema(route.returns)
            yield from (
                f"route {route.path} {key}" for key in _keys(schema, schema.get("$defs"), "")
            )


def topics():
    made = Topics("PREFIX")
    yield from (f"topic {topic}" for topic in vars(made).values())
    for name in ("answers", "alerts", "entity"):
        if hasattr(made, name):
            yield f"topic {getattr(made, name)('NAME')}"


def site_keys():
    with redirect_stdout(io.StringIO()) as printed:
        main(["check", "--schema"])
    schema = json.loads(printed.getvalue())
    return (f"key {key}" for key in _keys(schema, schema["$defs"], ""))


if __name__ == "__main__":
    print(*dict.fromkeys([*names(), *flags(), *routes(), *topics(), *site_keys()]), sep="\n")
