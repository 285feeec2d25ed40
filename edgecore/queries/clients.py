"""A client: a query, its timing, and how much it matters."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from edgecore.common import checks
from edgecore.errors import InputError
from edgecore.queries.query import Query, split_timing
from edgecore.queries.timing import Timing, clock_period, parse_timing

DEFAULT_QUERY = "each every 1"  # of a site with no clients


class Client:
    """`Client("max every 6")`, or a `Query` with a separate `timing`.

    `weight` multiplies its error in the cost. `tolerance` is the interval half-width that is good
    enough: polls are skipped while every client's next answer will meet its own. `unit` is
    the one that its sensors' readings are converted to. Its tolerance is in that unit too.
    An `increase` is owed its polls, so it has no weight and no tolerance.
    """

    def __init__(
        self,
        query: str | Query,
        name: str | None = None,
        weight: float = 1.0,
        tolerance: float | None = None,
        *,
        timing: str | Timing | None = None,
        unit: str | None = None,
    ) -> None:
        self.query = query if isinstance(query, Query) else Query.parse(query)
        if unit is not None:
            in_unit = checks.text("a client's unit", unit)
            self.query = dataclasses.replace(self.query, in_unit=in_unit)
        written = "" if isinstance(query, Query) else split_timing(query)[1]
        if written and timing is not None:
            raise InputError(f"{query!r} has a timing already, so leave the other one out")
        when = written if timing is None else timing
        if not isinstance(when, str | Timing):
            raise InputError(f"timing is {when!r}; expected text such as 'every 6', or a chain")
        self.timing = parse_timing(when) if isinstance(when, str) else when
        self._given_name = name
        self.name = self.query.name if name is None else checks.text("a client's name", name)
        self.weight = checks.number(f"the weight of {self.name!r}", weight)
        self.tolerance = tolerance
        if tolerance is not None:
            self.tolerance = checks.number(f"the tolerance of {self.name!r}", tolerance)
        if self.query.kind == "increase":
            self.query = dataclasses.replace(self.query, period=clock_period(self.timing))
            self.weight, self.tolerance = 0.0, None

    @property
    def unit(self) -> str | None:
        return self.query.in_unit or None

    @property
    def text(self) -> str:
        """The query and its timing, in one spelling."""
        return f"{self.query} {self.timing}".strip()

    def replace(self, **changes: Any) -> "Client":
        """A copy with other values for some of the constructor's arguments."""
        kept: dict[str, Any] = {
            "query": dataclasses.replace(self.query, in_unit=""),
            "unit": self.unit,
            "name": self._given_name,
            "weight": self.weight,
            "tolerance": self.tolerance,
            "timing": self.timing,
        }
        return Client(**kept | changes)

    def __repr__(self) -> str:
        return f"Client({self.text!r}, name={self.name!r}, weight={self.weight:g})"


def as_clients(given: Iterable[str | Query | Client]) -> tuple[Client, ...]:
    """Clients with distinct names. A second unnamed `count` becomes `count-2`."""
    listed = [given] if isinstance(given, str | Query | Client) else checks.listed("clients", given)
    clients = [each if isinstance(each, Client) else Client(each) for each in listed]
    named = [client.name for client in clients if client._given_name is not None]
    taken = set(checks.names("clients", named, len(named)))
    for index, client in enumerate(clients):
        if client._given_name is None:
            name, copies = client.name, 1
            while name in taken:
                copies += 1
                name = f"{client.name}-{copies}"
            taken.add(name)
            clients[index] = client.replace(name=name)
    return tuple(clients)
