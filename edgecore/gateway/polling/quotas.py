"""Keeps the engine's idea of each quota in step with the ledger, which has the last word."""

from collections.abc import Mapping

from edgecore import Engine
from edgecore.engine.pools import Quota
from edgecore.gateway.view import QuotaStatus
from edgecore.links.ledger import Ledger, Limit


class Quotas:
    """The ledger knows more after a restart, and when a link has had to repeat a request."""

    def __init__(self, slot_seconds: float) -> None:
        self.ledger = Ledger()
        self._slot_seconds = slot_seconds
        self._surprises: int | None = None

    def use(self, engine: Engine, quotas: Mapping[str, Quota], limits: Mapping[str, Limit]) -> None:
        self._engine, self._quotas, self._limits = engine, quotas, limits
        self.attach(self.ledger)

    def attach(self, ledger: Ledger) -> None:
        self.ledger, self._surprises = ledger, None
        ledger.follow(self._limits)

    def correct_engine(self) -> None:
        """Call before a plan."""
        if self._surprises == self.ledger.surprises:
            return
        self._surprises = self.ledger.surprises
        for name, quota in self._quotas.items():
            rate = quota.rate_and_most[0] / self._slot_seconds
            if lead := self.ledger.quotas[name].lead(rate):
                self._engine.note_quota_lead(name, lead)

    def statuses(self) -> list[QuotaStatus]:
        return [
            QuotaStatus(name, limit.requests, limit.seconds, self.ledger.quotas[name].spent)
            for name, limit in self._limits.items()
        ]
