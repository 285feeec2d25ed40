"""The flags for the polling allowance, and for the clients' weights and tolerances."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from edgecore.errors import InputError, unknown_name

if TYPE_CHECKING:
    from edgecore import Client, Scenario
    from edgecore.common.checks import Floats

Texts = Annotated[list[str] | None, Parameter(json_list=False)]


def parse_clients(queries: Iterable[str]) -> "tuple[Client, ...]":
    """Clients from `--query` flags, each `QUERY` or `NAME=QUERY`."""
    from edgecore.queries.clients import Client, as_clients

    named = [(re.fullmatch(r"\s*([^\s=]+)\s*=(.*)", text, re.DOTALL), text) for text in queries]
    return as_clients(Client(m[2], name=m[1]) if m else Client(text) for m, text in named)


def numbers_by_name(
    flag: str, given: Sequence[str] | None, what: str, names: Sequence[str]
) -> Iterator[tuple[int, float]]:
    """Each `NAME=NUMBER` as (index, number), for each match. A bare number is for all."""
    for text in given or ():
        pattern, equals, written = text.rpartition("=")
        try:
            number = float(written)
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf or (number == 0 and flag != "--weight"):
            raise InputError(f"{flag} {text!r}: write a {what}'s name, =, and a positive number")
        matches = [name for name in names if not equals or fnmatchcase(name, pattern)]
        if not (matches := [pattern] if pattern in names else matches):
            raise InputError(f"{flag}: {unknown_name(what, pattern, names)}")
        yield from ((names.index(name), number) for name in matches)


@Parameter(name="*", group="Spending polls")
@dataclass(frozen=True, kw_only=True)
class ClientFlags:
    """How many polls there are to spend, and on whom.

    Parameters
    ----------
    polls_per_slot
        A slot's allowance, such as 3 or 0.25. It is 1 unless a site or scenario says otherwise.
    burst
        The most allowance that is saved up for the slots before a query. Left out: four polls'.
    cost
        SENSOR=NUMBER: what a poll of these sensors or devices takes from the allowance, such as
        'far*=3'.
    weight
        CLIENT=NUMBER: multiplies that client's weight, such as max=2.
    tolerance
        CLIENT=NUMBER: the half-width of an interval that is good enough, such as max=0.5.
        Polls are saved while every client's next answer will meet its own. For `each`
        it is the `within` of every point that has none.
    """

    polls_per_slot: float | None = None
    burst: float | None = None
    cost: Texts = None
    weight: Texts = None
    tolerance: Texts = None

    def __post_init__(self) -> None:
        if self.polls_per_slot is not None and not 0 < self.polls_per_slot < math.inf:
            raise InputError(f"--polls-per-slot is {self.polls_per_slot}: give a number above 0")
        if self.burst is not None and not 0 <= self.burst < math.inf:
            raise InputError(f"--burst is {self.burst}: give 0 or more")

    def clients(self, given: "Sequence[Client]") -> "list[Client]":
        clients, names = list(given), [client.name for client in given]
        for index, factor in numbers_by_name("--weight", self.weight, "client", names):
            clients[index] = clients[index].replace(weight=given[index].weight * factor)
        for index, tolerance in numbers_by_name("--tolerance", self.tolerance, "client", names):
            clients[index] = clients[index].replace(tolerance=tolerance)
        return clients

    def costs(self, sensors: Sequence[str], given: "Floats | float" = 1.0) -> "Floats":
        import numpy as np

        costs = np.full(len(sensors), given, dtype=float)
        for index, cost in numbers_by_name("--cost", self.cost, "sensor", sensors):
            costs[index] = cost
        return costs

    def apply(self, scenario: "Scenario") -> "Scenario":
        """`scenario` with these flags in place of its own settings."""
        if self.polls_per_slot:
            scenario = scenario.without_links()
        elif self.cost and scenario.pools.links:
            raise InputError('--cost does nothing under "auto": give --polls-per-slot too')
        costs = self.costs(list(scenario.model.device_sensors), scenario.costs)
        scenario = scenario.with_allowance(self.polls_per_slot or scenario.polls_per_slot, costs)
        burst = scenario.burst if self.burst is None else self.burst
        return scenario.replace(clients=self.clients(scenario.clients), burst=burst)


NO_CLIENT_FLAGS = ClientFlags()
