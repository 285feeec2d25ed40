"""The requests that count against each budget, in a file that is written before they go out.

Each write also reserves a small lot of requests, so that flash is written about once a minute.
After a crash the whole lot counts as spent.
"""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, NamedTuple, Self

import msgspec

from edgecore.common.files import remove_partial_files, write_atomically
from edgecore.links.moments import Moment, moment_now
from edgecore.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

VERSION = 1
FILE_NAME = "ledger.json"
LEASE = 60.0  # seconds for which a lot may be drawn on
GRACE = 60.0  # seconds more, by which a request that was paid for has left its queue
_BINS = 256  # in a window; the requests in one are dated as its last
_LOT_SHARE = 0.01  # of a quota, on top of what a lease would use evenly

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**53)]
_Seconds = Annotated[float, msgspec.Meta(ge=0)]


class Limit(NamedTuple):
    """So many requests in any stretch of so many seconds."""

    requests: int
    seconds: float


class _Stored(msgspec.Struct, frozen=True):
    window: _Seconds
    spent: list[tuple[_Seconds, _Count]]  # by age, the oldest first
    reserved: _Count


class _Version(msgspec.Struct):
    version: int


class _File(_Version):
    written: Moment
    quotas: dict[str, _Stored]
    devices: dict[str, _Stored]


class Account:
    """One budget's requests. Times are the machine's uptime."""

    def __init__(self, limit: Limit, clock: Callable[[], float]) -> None:
        self.limit = limit
        self.out = 0  # paid for and not ended; they count from their end
        self.lot = 0  # that the file has reserved, and nobody has used
        self.used_at = -math.inf
        self._clock = clock
        self._spent: deque[tuple[float, int]] = deque()
        self._bin_began = -math.inf

    def add(self, count: int, time: float) -> None:
        if self._spent and time - self._bin_began < self.limit.seconds / _BINS:
            count += self._spent.pop()[1]
        else:
            self._bin_began = time
        self._spent.append((time, count))

    def end(self, count: int) -> None:
        if count:
            self.out -= count
            self.add(count, self._clock())

    def recent(self) -> list[tuple[float, int]]:
        """The age and the count of those in the window, the oldest first."""
        now = self._clock()
        while self._spent and now - self._spent[0][0] > self.limit.seconds:
            self._spent.popleft()
        return [(now - time, count) for time, count in self._spent]

    @property
    def spent(self) -> int:
        return self.out + sum(count for _, count in self.recent())

    def wait(self, count: int = 1) -> float:
        """The seconds until there is room for so many. It is above 0 while there is none."""
        if (excess := self.spent + count - self.limit.requests) <= 0:
            return 0.0
        for age, leaving in self.recent():
            if (excess := excess - leaving) <= 0:
                return max(self.limit.seconds - age, 1e-3)
        return self.limit.seconds

    def lead(self, rate: float) -> float:
        """By how many requests it is ahead of this rate a second."""
        total = lead = float(self.out)
        for age, count in reversed(self.recent()):
            total += count
            lead = max(lead, total - rate * age)
        return lead

    def next_lot(self) -> int:
        requests, seconds = self.limit
        is_in_use = self._clock() - self.used_at < LEASE
        return math.floor(requests * (LEASE / seconds + _LOT_SHARE)) * is_in_use


class Ledger:
    """Use it with `async with`. With no `folder` nothing is kept, and without `writes` the file is
    only read."""

    def __init__(
        self,
        folder: Path | None = None,
        quotas: Mapping[str, Limit] | None = None,
        *,
        writes: bool = True,
        now: Callable[[], Moment] = moment_now,
    ) -> None:
        self.quotas: dict[str, Account] = {}
        self.keeps = folder is not None and writes
        self.problem: str | None = None
        self.surprises = 0  # repeats and refusals, which the engine has not planned
        self._devices: dict[str, Account] = {}
        self._path = folder / FILE_NAME if folder else None
        self._now = now
        self._lease_ends = -math.inf
        self._writes_begun = 0
        self._lock = asyncio.Lock()
        self.follow(quotas or {})

    async def __aenter__(self) -> Self:
        if self._path:
            self._load(self._path)
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._lock:
            if self._writes_begun:
                await self._write(with_lots=False)

    def follow(self, quotas: Mapping[str, Limit]) -> None:
        """What was spent stays, also of a quota that is gone and may come back."""
        for name, limit in quotas.items():
            self.quotas.setdefault(name, Account(limit, self._uptime)).limit = limit

    def device(self, name: str, gap: float) -> Account:
        """The account of a device that may be polled once in `gap` seconds."""
        account = self._devices.setdefault(name, Account(Limit(1, gap), self._uptime))
        account.limit = Limit(1, gap)
        return account

    async def cover(self, account: Account, count: int) -> None:
        """Counts them as out, and returns once a crash could not lose that."""
        account.out += count
        account.used_at = self._uptime()
        if self.keeps:  # others may be waiting for the same write
            await asyncio.shield(self._cover(account, count, self._writes_begun))

    async def _cover(self, account: Account, count: int, writes_before: int) -> None:
        async with self._lock:
            if self._writes_begun > writes_before:
                return
            if account.lot >= count and self._uptime() < self._lease_ends:
                account.lot -= count
            else:
                await self._write(with_lots=True)

    def _uptime(self) -> float:
        return self._now().uptime

    async def _write(self, *, with_lots: bool) -> None:
        assert self._path is not None
        path, now = self._path, self._now()
        self._writes_begun += 1
        self._lease_ends = now.uptime + LEASE
        tables: list[dict[str, _Stored]] = [{}, {}]
        for table, accounts in zip(tables, (self.quotas, self._devices), strict=True):
            for name, account in accounts.items():
                account.lot = account.next_lot() * with_lots
                if account.spent or account.lot:
                    reserved = account.out + account.lot
                    table[name] = _Stored(account.limit.seconds, account.recent(), reserved)
        # Dated after the ages were taken, so that none seems older than it is.
        content = msgspec.json.encode(_File(VERSION, self._now(), *tables))

        def write() -> None:
            remove_partial_files(path)
            write_atomically(path, content)

        try:
            await in_daemon_thread(write)
            self.problem = None
        except OSError as error:
            self.problem = (
                f"cannot write {path} ({error.strerror}): after a restart, a quota or a budget of "
                "polls could be overspent"
            )

    def _load(self, path: Path) -> None:
        now = self._now()
        try:
            content = path.read_bytes()
            if (version := msgspec.json.decode(content, type=_Version).version) > VERSION:
                raise ValueError(f"it has version {version}")
            stored = msgspec.json.decode(content, type=_File)
        except (FileNotFoundError, NotADirectoryError):
            return
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning(
                "cannot use %s (%s), so each quota counts as just used up: "
                "to start them afresh, stop the gateway and remove the file",
                path,
                error,
            )
            for account in self.quotas.values():
                account.add(account.limit.requests, now.uptime)
            return
        # A date that has jumped ahead must not renew a quota. A device's gap does go by the date,
        # or one that is polled once a day would wait for a day after each boot.
        self._take(stored.quotas, self.quotas, now.surely_since(stored.written), now.uptime)
        self._take(stored.devices, self._devices, now.since(stored.written), now.uptime)

    def _take(
        self, table: Mapping[str, _Stored], accounts: dict[str, Account], since: float, now: float
    ) -> None:
        for name, stored in table.items():
            account = accounts.setdefault(name, Account(Limit(1, stored.window or 1), self._uptime))
            for age, count in sorted(stored.spent, reverse=True):
                account.add(count, now - since - age)
            if stored.reserved:
                account.add(stored.reserved, now - max(since - LEASE - GRACE, 0.0))
