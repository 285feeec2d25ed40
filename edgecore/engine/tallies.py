"""The core's tallies: one for each length of period over which a client asks an `increase`."""

from collections.abc import Sequence

from edgecore.common.durations import format_duration
from edgecore.errors import InputError
from edgecore.model import Model
from edgecore.queries import Query
from edgecore.queries.clients import Client
from edgecore.queries.timing import period_seconds


class Tallies:
    """Clients with one period share its edges, so they agree on a counter."""

    def __init__(self, clients: Sequence[Client], model: Model) -> None:
        self._model = model
        self.counters: dict[int, set[int]] = {}  # by the seconds in a period
        for query in (client.query for client in clients if client.query.period):
            if not model.reads_quantities:
                raise InputError(
                    "an increase counts readings, and the model's quantities are not its "
                    "sensors' readings"
                )
            self.counters.setdefault(self._seconds(query), set()).update(self._members(query))

    def find(self, query: Query) -> tuple[int, list[int]]:
        """The first tally that can answer `query`, and the query's members."""
        members = self._members(query)
        wanted = self._seconds(query) if query.period else None
        for index, (seconds, counters) in enumerate(self.counters.items()):
            if wanted in (None, seconds) and counters.issuperset(members):
                return index, members
        raise InputError(
            "an increase is known only if its counters were read at the period's edges: add a "
            f"client that asks '{query} every {format_duration(wanted or 900)}'"
        )

    def _members(self, query: Query) -> list[int]:
        return query.members(self._model.quantities)

    def _seconds(self, query: Query) -> int:
        assert query.period
        return period_seconds(query.period, self._model.step)
