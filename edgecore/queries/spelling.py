"""Guesses what a query that is not understood was meant to be. The guess is only ever shown."""

import difflib
import re
from collections.abc import Sequence

_LONGEST = 200  # characters
_SYNONYMS = {
    "max": "maximum highest hottest largest biggest peak top",
    "min": "minimum lowest coldest smallest",
    "mean": "average avg",
    "sum": "total",
    "variance": "var spread std stdev",
    "state": "all values everything",
    "increase": "rise consumption usage delta",
    "count": "many number",
    "chance": "probability prob risk odds likelihood",
    "quantile": "percentile",
    "above": "over greater more exceeds > >=",
    "below": "under less < <=",
}
_MEANINGS = {word: meaning for meaning, words in _SYNONYMS.items() for word in words.split()}
_TOKEN = re.compile(r"-?\d+(?:[.,]\d+)?|[<>]=?|[^\s,()<>]+")
_FILLERS = ("the", "what", "is", "how", "than", "to", "and", "between", "that", "in", "for", "-")


def respelled(text: str, kinds: Sequence[str]) -> str:
    """`text` in the usual words and order, as far as they can be told. It may still be no query."""
    head, _, names = re.sub(r"(?i)\sof\s", " of ", text[:_LONGEST]).partition(" of ")
    vocabulary = {word: word for word in (*kinds, "above", "below")} | _MEANINGS
    words: list[str] = []
    numbers, others = [], []
    for token in _TOKEN.findall(re.sub(r"(?<=\d)(\.\.+|-)", " ", head)):
        if re.fullmatch(r"-?[\d.,]*\d", token):
            numbers.append(token.replace(",", "."))
        elif token.lower() in _FILLERS:
            continue
        elif close := difflib.get_close_matches(
            token.lower(), vocabulary, 1, 0.66 if not words else 0.85
        ):
            words.append(vocabulary[close[0]])
        else:
            others.append(token)
    over = names or ", ".join(others)
    return f"{_head(words, numbers)} of {over}" if over else _head(words, numbers)


def _head(words: list[str], numbers: list[str]) -> str:
    side = next((word for word in words if word in ("above", "below")), None)
    statistic = next((word for word in words if word in ("max", "min", "mean", "sum")), None)
    if "count" in words and numbers:
        ends = sorted(numbers[:2], key=float)
        return f"count ..{ends[0]}" if side == "below" else f"count {ends[0]}..{''.join(ends[1:])}"
    if "quantile" in words and numbers:
        return f"quantile {float(numbers[0]) / (100 if float(numbers[0]) > 1 else 1):g}"
    if numbers and (side or "chance" in words):
        side = side or ("below" if statistic == "min" else "above")
        return f"chance {statistic or ('max' if side == 'above' else 'min')} {side} {numbers[0]}"
    return words[0] if words else ""
