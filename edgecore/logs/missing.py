"""What `--missing` gives: `85` holds for every sensor, and `WSPD=99` for those that match."""

from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from edgecore.logs.table import tidy
from edgecore.logs.vocabulary import without_unit


def sensor_glob(entry: str) -> str:
    """The part before the last `=`, which is empty if the entry holds for every sensor."""
    return tidy(entry.rpartition("=")[0])


def is_named(glob: str, names: Iterable[str]) -> bool:
    spellings = (form for name in names if name for form in (name, without_unit(name)))
    return any(name == glob or fnmatchcase(name, glob) for name in spellings)


def given_for(names: Collection[str], entries: Iterable[str]) -> list[str]:
    """The words and numbers that stand for no reading, in a sensor known by any of `names`."""
    given = []
    for entry in entries:
        given.append(entry)  # a word may hold an `=` of its own
        if (glob := sensor_glob(entry)) and is_named(glob, names):
            given.append(entry.rpartition("=")[2])
    return given
