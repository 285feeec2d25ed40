"""Reads those of Home Assistant's value templates that pick one number and scale it.

A value template is only parsed, and never run.
"""

import math
import re
from collections import deque
from typing import NamedTuple

from edgecore.links.payloads import Path

_MOST_TOKENS = 150
_TOKEN = re.compile(r"""\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|\w+|'[^'\\]*'|"[^"\\]*"|\S""", re.ASCII)
# What follows `if` here only guards against a message that lacks the number.
_GUARD = re.compile(
    r"\sif\s+(?:\S+ is (?:defined|not none|not None|number)|\S+ in value_json)(?:\s+else\s+\S+)?$"
)
_KEEP_THE_NUMBER = ("float", "int", "round", "is_defined", "default", "d", "trim")


class Formula(NamedTuple):
    """The number at `path`, times `scale`, plus `offset`. With no path, it is the offset alone."""

    path: Path | None
    scale: float = 1.0
    offset: float = 0.0


class _NotUnderstoodError(Exception):
    pass


def formula_of(template: str) -> Formula | None:
    """None if the template does anything else."""
    text = template.strip()
    if not (text.startswith("{{") and text.endswith("}}")) or len(text) > 10 * _MOST_TOKENS:
        return None
    inner = re.sub(r"^-\s|\s-$", "", text[2:-2]).strip()
    tokens = deque(_TOKEN.findall(_GUARD.sub("", inner)))
    try:
        _require(len(tokens) <= _MOST_TOKENS)
        formula = _sum(tokens)
    except (_NotUnderstoodError, ZeroDivisionError):
        return None
    is_finite = math.isfinite(formula.scale) and math.isfinite(formula.offset)
    return (
        formula if is_finite and formula.scale and formula.path is not None and not tokens else None
    )


def _require(condition: object) -> None:
    if not condition:
        raise _NotUnderstoodError


def _next(tokens: deque[str]) -> str:
    _require(tokens)
    return tokens.popleft()


def _skip(tokens: deque[str], *wanted: str) -> str | None:
    return tokens.popleft() if tokens and tokens[0] in wanted else None


def _constant(number: float) -> Formula:
    return Formula(None, 0.0, number)


def _plus(left: Formula, right: Formula) -> Formula:
    _require(None in (left.path, right.path))
    path = right.path if left.path is None else left.path
    return Formula(path, left.scale + right.scale, left.offset + right.offset)


def _times(left: Formula, right: Formula) -> Formula:
    varying, factor = (right, left) if left.path is None else (left, right)
    _require(factor.path is None)
    return Formula(varying.path, varying.scale * factor.offset, varying.offset * factor.offset)


def _sum(tokens: deque[str]) -> Formula:
    total = _product(tokens)
    while sign := _skip(tokens, "+", "-"):
        total = _plus(total, _times(_product(tokens), _constant(float(f"{sign}1"))))
    return total


def _product(tokens: deque[str]) -> Formula:
    product = _filtered(tokens)
    while operator := _skip(tokens, "*", "/"):
        factor = _filtered(tokens)
        if operator == "/":
            _require(factor.path is None)
            factor = _constant(1 / factor.offset)
        product = _times(product, factor)
    return product


def _filtered(tokens: deque[str]) -> Formula:
    """A filter binds more tightly than arithmetic."""
    formula = _operand(tokens)
    while _skip(tokens, "|"):
        name = _next(tokens)
        if name in ("multiply", "add"):
            _require(_skip(tokens, "("))
            formula = (_plus if name == "add" else _times)(formula, _sum(tokens))
            _close(tokens)
        else:
            _require(name in _KEEP_THE_NUMBER)
            arguments = _close(tokens) if _skip(tokens, "(") else []
            _require(name != "int" or not {",", "base"} & set(arguments))  # as for hexadecimal
    return formula


def _operand(tokens: deque[str]) -> Formula:
    token = _next(tokens)
    if token == "-":
        return _times(_operand(tokens), _constant(-1))
    if token[0] in "0123456789":
        return _constant(float(token))
    if token == "value":
        return Formula(())
    if token == "value_json":
        return Formula(_steps(tokens))
    _require(token == "(" or (token in ("float", "int") and _skip(tokens, "(")))
    inner, rest = _sum(tokens), _close(tokens)
    _require(not rest or (token != "(" and rest[0] == "," and rest.count(",") == 1))
    _require("base" not in rest)
    return inner


def _steps(tokens: deque[str]) -> Path:
    path: list[str] = []
    while opening := _skip(tokens, ".", "["):
        token = _next(tokens)
        if opening == "[":
            path.append(_key(token))
            _require(_skip(tokens, "]"))
        elif token == "get" and _skip(tokens, "("):
            path.append(_key(_next(tokens)))
            _require(_close(tokens)[:1] in ([], [","]))
        else:
            _require(re.fullmatch(r"[\w.]+", token))
            path += token.split(".")
    return tuple(path)


def _key(token: str) -> str:
    _require(token.isdecimal() or (len(token) > 2 and token[0] in "'\""))
    return token if token.isdecimal() else token[1:-1]


def _close(tokens: deque[str]) -> list[str]:
    """Takes the tokens up to the closing bracket, and returns those before it."""
    taken: list[str] = []
    depth = 1
    while depth := depth + {"(": 1, ")": -1}.get(token := _next(tokens), 0):
        taken.append(token)
    return taken
