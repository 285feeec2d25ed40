"""TOML tables into msgspec structs, with every error reported where msgspec stops at the first."""

import codecs
import difflib
import functools
import json
import math
import re
import tomllib
import types
import typing
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from edgecore.errors import InputError

MAX_FILE_BYTES = 4 << 20
MAX_KEY_PARTS = 12  # the parser's time and memory grow with the square of a key's parts
MAX_PROBLEMS = 100  # that are looked into and listed

Place = tuple[str, ...]
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]{1,200}")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#.*'
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[A-Za-z0-9_-]++[ \t]*+){{{MAX_KEY_PARTS}}}")
_TOML_WORDS = {
    "`int | float`": "a number",
    "`str`": "text in quotes",
    "`int`": "a whole number",
    "`float`": "a number",
    "`bool`": "true or false",
    "`object`": "a table",
    "`array`": "a list",
}


class Problem(NamedTuple):
    place: Place  # the keys that lead to it; empty if the message names the place itself
    message: str

    def __str__(self) -> str:
        keys = (
            key if _BARE_KEY.fullmatch(key) else json.dumps(key[:200], ensure_ascii=False)
            for key in self.place
        )
        return f"{'.'.join(keys)}: {self.message}" if self.place else self.message


def is_reported(place: Place, problems: list[Problem]) -> bool:
    """Whether one of `problems` is at `place` or inside it."""
    return any(problem.place[: len(place)] == place for problem in problems)


def read_settings_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}: check the path") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: a settings file holds at most 4 MB: is this the right file?")
    return content


def read_toml(path: Path) -> dict[str, Any]:
    content = read_settings_file(path)
    try:
        text = decode_unicode(content).replace("\r\n", "\n").replace("\r", "\n")
        if (line := _line_of_long_key(text)) is None:
            return tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_syntax_hint(content)}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply: is this the right file?") from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits: shorten it") from None
    raise InputError(f"{path}: line {line}: a key has at most {MAX_KEY_PARTS} parts: remove dots")


def _line_of_long_key(text: str) -> int | None:
    keys = _TEXT_OR_COMMENT.sub(lambda match: "x" + "\n" * match[0].count("\n"), text)
    found = _LONG_KEY.search(keys)
    return keys.count("\n", 0, found.start()) + 1 if found else None


def decode_unicode(content: bytes) -> str:
    """UTF-8, unless a byte-order mark says otherwise."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    return content.decode("utf-8-sig")


def _syntax_hint(content: bytes) -> str:
    if b"\0" in content[:4]:
        return ": save the file as UTF-8"
    if re.search(rb"(?m)^```", content):
        return ": remove the lines of ``` that were copied with it"
    if any(mark.encode() in content for mark in "\u201c\u201d\u00a0"):
        return ": replace curly quotes and no-break spaces with plain ones"
    return ': text needs quotes, as in slot = "1s", and each key and table comes once'


def convert(value: Any, hint: Any, place: Place, problems: list[Problem]) -> Any:
    """`value` as the type `hint`, less its bad parts, or None if too little of it is good."""
    kind = _without_annotations(hint)
    if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _convert_table(value, kind, place, problems)
    if isinstance(value, dict) and typing.get_origin(kind) is dict:
        item_hint = typing.get_args(kind)[1]
        items = {key: convert(value[key], item_hint, (*place, key), problems) for key in value}
        return {key: item for key, item in items.items() if item is not None}
    try:
        converted = msgspec.convert(value, hint)
    except msgspec.ValidationError as error:
        problems.append(Problem(place, _explain(error, value, kind)))
        return None
    if isinstance(converted, float) and kind is not Any and not math.isfinite(converted):
        problems.append(Problem(place, f"got {value}: write a finite number"))
        return None
    return converted


def _without_annotations(hint: Any) -> Any:
    """`hint` without its descriptions and limits, and without `| None`."""
    if typing.get_origin(hint) is typing.Annotated:
        return _without_annotations(typing.get_args(hint)[0])
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        choices = [choice for choice in typing.get_args(hint) if choice is not types.NoneType]
        if len(choices) == 1:
            return _without_annotations(choices[0])
    return hint


@functools.cache
def _fields(struct: type[msgspec.Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.encode_name: field for field in msgspec.structs.fields(struct)}


def _convert_table(
    table: dict[str, Any], struct: type[msgspec.Struct], place: Place, problems: list[Problem]
) -> msgspec.Struct | None:
    fields = _fields(struct)
    problems_before = len(problems)
    values = {}
    for key, value in table.items():
        if key not in fields:
            if len(problems) <= MAX_PROBLEMS:
                problems.append(Problem((*place, key), unknown_key(key, list(fields))))
        elif (good := convert(value, fields[key].type, (*place, key), problems)) is not None:
            values[fields[key].name] = good
    for key, field in fields.items():
        if field.required and key not in table:
            problems.append(Problem(place, f"add the key `{key}`"))
    if any(field.required and field.name not in values for field in fields.values()):
        return None
    try:
        return struct(**values)
    except ValueError as error:
        if len(problems) == problems_before:  # otherwise it may only follow from a bad key
            problems.append(Problem(place, str(error)))
        return None


def unknown_key(key: str, known: list[str]) -> str:
    if nearest := difflib.get_close_matches(key[:100].lower(), known, n=1):
        return f"unknown key: did you mean `{nearest[0]}`?"
    return f"unknown key: choose from {', '.join(known)}"


def _explain(error: msgspec.ValidationError, value: object, kind: Any) -> str:
    shown = json.dumps(value, ensure_ascii=False, default=str)[:60]
    if typing.get_origin(kind) is typing.Literal:
        return f"got {shown}: choose from {', '.join(map(json.dumps, typing.get_args(kind)))}"
    choices = map(_without_annotations, typing.get_args(kind))
    forms = {typing.get_origin(each) or each: each for each in choices}
    if forms.keys() == {float, typing.Literal} and type(value) not in (int, float):
        words = " or ".join(map(json.dumps, typing.get_args(forms[typing.Literal])))
        return f"got {shown}: expected a number or {words}"
    expected = re.sub(r" \| null|, got `\w+`| - at `.*`$", "", str(error))
    if "$[" in str(error):
        expected += " for each item"
    for word, meaning in _TOML_WORDS.items():
        expected = expected.replace(word, meaning)
    return f"got {shown}: {expected[0].lower()}{expected[1:]}"
