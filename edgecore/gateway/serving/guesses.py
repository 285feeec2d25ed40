"""Withholds the numbers that too few readings are behind, for a client that keeps them for good."""

from collections.abc import Sequence

from msgspec.structs import replace

from edgecore import InputError, Query
from edgecore.gateway.view import LiveAnswer, Numbers, SensorStatus


def without_guesses(answer: LiveAnswer, sensors: Sequence[SensorStatus]) -> LiveAnswer:
    """A model has an estimate before any reading, and a sum leaves out a sensor that is dead."""
    stale = set(answer.stale_sensors)
    unread = {each.name: each for each in sensors if each.age is None and each.name in stale}
    if not unread:
        return answer
    if (names := answer.quantities) is not None:

        def read_only(numbers: Numbers) -> Numbers:
            assert isinstance(numbers, list)
            return [None if n in unread else x for n, x in zip(names, numbers, strict=True)]

        value, low, high = map(read_only, (answer.value, answer.low, answer.high))
        return replace(answer, value=value, low=low, high=high)
    query = Query.parse(answer.query)
    if (
        query.kind == "sum"
        or any(map(_is_about_to_be_read, unread.values()))
        or unread.keys() >= _members(query, [each.name for each in sensors])
    ):
        return replace(answer, value=None, low=None, high=None, likeliest=None)
    return answer


def _is_about_to_be_read(sensor: SensorStatus) -> bool:
    is_hindered = sensor.push_only or sensor.link_down or sensor.problem
    return sensor.health == "waiting" and not is_hindered


def _members(query: Query, names: list[str]) -> set[str]:
    try:
        return {names[member] for member in query.members(names)}
    except InputError:  # it covers a quantity that no sensor reads
        return set(names)
