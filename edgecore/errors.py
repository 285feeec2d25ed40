"""The errors and warnings that users meet."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file or field, the cause and the cure."""


class NoRuntime(InputError):
    """The policy may be sound, but this machine has no TFLite runtime that works."""


class ModelWarning(UserWarning):
    """A model or a fit that works, with a flaw that its owner should know of."""


def first_few(texts: Iterable[str], most: int, separator: str = ", ") -> str:
    """The first `most`, and how many more there are."""
    every = list(texts)
    return separator.join(every[:most]) + f" and {len(every) - most:,} more" * (len(every) > most)


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = list(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    listed = ", ".join(choices[:12]) + (", …" if len(choices) > 12 else "")
    return InputError(f"unknown {what} {name!r}: {hint}Choose from: {listed or '(none)'}")
