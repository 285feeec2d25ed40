"""One device's dealings with the ledger: each request is paid for before it goes out."""

from edgecore.links.ledger import Account, Ledger
from edgecore.links.settings import Address


class Tab:
    """A poll pays ahead for the requests that it should take, and a repeat pays for itself."""

    def __init__(self, ledger: Ledger, device: str, address: Address) -> None:
        self._ledger, self._name = ledger, address.quota
        self._quota: Account | None = ledger.quotas.get(address.quota or "")
        has_gap = ledger.keeps and address.poll_gap
        self._gap = ledger.device(device, address.poll_gap) if has_gap else None
        self._paid: dict[int | None, int] = {}  # by request
        self._unsent = 0  # of those
        self._repeats = 0

    def __bool__(self) -> bool:
        return bool(self._quota or self._gap)

    @property
    def refusal(self) -> str:
        return f"the quota {self._name!r} is used up"

    def wait(self, sends: int = 1) -> float:
        """The seconds until a poll could be paid for."""
        for_quota = self._quota.wait(sends) if self._quota else 0.0
        return max(for_quota, self._gap.wait() if self._gap else 0.0)

    async def pay(self, request: int | None, sends: int) -> bool:
        if self._quota:
            if self._quota.wait(sends):
                self._ledger.surprises += 1
                return False
            self._paid[request] = sends
            self._unsent += sends
            await self._ledger.cover(self._quota, sends)
        if self._gap:  # the link's own rest keeps it while the gateway runs
            try:
                await self._ledger.cover(self._gap, 1)
            finally:
                self._gap.end(1)
        return True

    async def may_send(self) -> bool:
        """Call before each request on the wire."""
        if not self._quota:
            return True
        if self._unsent:
            self._unsent -= 1
            return True
        self._ledger.surprises += 1
        if self._quota.wait():
            return False
        self._repeats += 1
        await self._ledger.cover(self._quota, 1)
        return True

    def end(self, request: int | None) -> None:
        if self._quota:
            self._quota.end(self._paid.pop(request, 0) + self._repeats)
            self._repeats, self._unsent = 0, min(self._unsent, sum(self._paid.values()))

    def close(self) -> None:
        for request in [*self._paid, None]:
            self.end(request)
