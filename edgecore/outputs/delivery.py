"""Gets rows to a store in batches, by way of the disk while the store is away."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

from edgecore.links.threads import in_daemon_thread
from edgecore.outputs.backlog import Backlog
from edgecore.outputs.writer import AwayError, RejectedError, Row, Writer

log = logging.getLogger(__name__)

BATCH_ROWS = 5000
BATCH_SECONDS = 1.0  # between requests, unless there is a backlog
LONGEST_RETRY = 10.0  # seconds
PATIENCE = 2.0  # seconds that rows stay in memory alone, while the store seems well
SAVE_SECONDS = 0.1  # between writes to the disk
MOST_IN_MEMORY = 200_000  # rows; past it, while the disk fails too, the oldest are dropped
GOODBYE_SECONDS = 2.0  # for the last write to the disk, and again for the last requests
REJECTION_SHOWN = 600.0  # seconds


class DeliveryState(NamedTuple):
    problem: str | None  # why the store does not take rows
    sent: int
    waiting: int
    waiting_bytes: int  # on disk
    dropped: int
    rejected: int


class Delivery:
    """`add` only queues. `warn` gets a topic and its warning, or None once that is over."""

    def __init__(
        self, name: str, writer: Writer[Any], folder: Path, warn: Callable[[str, str | None], None]
    ) -> None:
        self.name, self.settings = name, writer.settings
        self._writer, self._show_warning = writer, warn
        self._backlog = Backlog(folder, round(writer.settings.megabytes * 1e6))
        self._rows: list[Row] = []  # neither sent nor on disk
        self._passed = 0  # rows that have left that list
        self._waiting_since = 0.0
        self._problem: str | None = None
        self._sent = self._rejected = self._dropped = 0
        self._rejected_at = 0.0

    @property
    def state(self) -> DeliveryState:
        backlog = self._backlog
        return DeliveryState(
            problem=self._problem,
            sent=self._sent,
            waiting=len(self._rows) + backlog.rows,
            waiting_bytes=backlog.bytes,
            dropped=self._dropped + backlog.dropped,
            rejected=self._rejected,
        )

    def add(self, rows: Sequence[Row]) -> None:
        if not self._rows:
            self._waiting_since = time.monotonic()
        self._rows += rows
        if (excess := len(self._rows) - MOST_IN_MEMORY) > 0:
            self._dropped += excess
            self._forget(self._passed + excess)

    async def __aenter__(self) -> Self:
        await self._on_disk(self._backlog.open)
        if newer := self._backlog.newer_files:
            self._warn("version", f"{newer[0]} is from a newer edgecore: upgrade to send it")
        self._tasks = [asyncio.create_task(job()) for job in (self._keep_sending, self._keep_safe)]
        for task in self._tasks:
            task.add_done_callback(self._report_failure)
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        with suppress(TimeoutError):
            async with asyncio.timeout(GOODBYE_SECONDS):
                await self._save()
        with suppress(TimeoutError, AwayError):
            async with asyncio.timeout(GOODBYE_SECONDS):
                while not self._problem and await self._send_oldest():
                    pass
        await self._writer.close()

    async def _keep_sending(self) -> None:
        retry = BATCH_SECONDS
        while True:
            try:
                if await self._send_oldest():
                    self._note_problem(None)
            except AwayError as error:
                self._note_problem(str(error))
                await asyncio.sleep(max(retry, error.wait))
                retry = min(2 * retry, LONGEST_RETRY)
                continue
            retry = BATCH_SECONDS
            if not self._backlog.bytes and len(self._rows) < BATCH_ROWS:
                await asyncio.sleep(BATCH_SECONDS)

    async def _send_oldest(self) -> bool:
        """Returns whether anything was waiting."""
        if self._backlog.bytes:
            try:
                kept = await in_daemon_thread(self._backlog.oldest)
                for first in range(0, len(kept), BATCH_ROWS):
                    await self._write(kept[first : first + BATCH_ROWS])
                await in_daemon_thread(self._backlog.remove_oldest)
            except OSError as error:
                cure = "check the state folder's disk and owner"
                raise AwayError(f"{error.filename}: {error.strerror}: {cure}") from None
            return True
        if batch := self._rows[:BATCH_ROWS]:
            end = self._passed + len(batch)
            await self._write(batch)
            self._forget(end)
        return bool(batch)

    async def _write(self, rows: Sequence[Row]) -> None:
        rejected = 0
        try:
            await self._writer.write(rows)
        except RejectedError as error:
            if not self._rejected_at:
                self._warn("rejected", f"it rejects rows, which are left out: {error}")
            rejected, self._rejected_at = error.count, time.monotonic()
        self._sent += len(rows) - rejected
        self._rejected += rejected
        if self._rejected_at and time.monotonic() > self._rejected_at + REJECTION_SHOWN:
            self._rejected_at = 0.0
            self._warn("rejected", None)

    async def _keep_safe(self) -> None:
        while True:
            await asyncio.sleep(SAVE_SECONDS)
            is_overdue = self._problem or time.monotonic() > self._waiting_since + PATIENCE
            if is_overdue and not await self._save():
                await asyncio.sleep(BATCH_SECONDS)

    async def _save(self) -> bool:
        """Moves what is in memory to the disk. Returns whether that worked."""
        dropped, last = self._backlog.dropped, self._passed + len(self._rows)
        while self._passed < last:
            rows = self._rows[:BATCH_ROWS]
            end = self._passed + len(rows)
            if not await self._on_disk(partial(self._backlog.append, rows)):
                return False
            self._forget(end)
        if self._backlog.dropped > dropped:
            limit = f"{self.settings.megabytes:g} MB"
            self._warn("full", f"{limit} wait, so the oldest rows are dropped: raise `megabytes`")
        return True

    async def _on_disk(self, work: Callable[[], None]) -> bool:
        try:
            await in_daemon_thread(work)
        except OSError as error:
            self._warn(
                "disk",
                f"cannot keep rows in {self._backlog.folder}: {error.strerror}: "
                "free some space, or set gateway.state to a writable folder",
            )
            return False
        self._warn("disk", None)
        return True

    def _forget(self, end: int) -> None:
        """Of all the rows ever added, those before `end` leave the memory."""
        del self._rows[: max(end - self._passed, 0)]
        self._passed, self._waiting_since = max(end, self._passed), time.monotonic()

    def _note_problem(self, problem: str | None) -> None:
        self._problem = problem
        self._warn("away", problem and f"{problem}. Its rows wait on disk")
        if not (problem or self._backlog.bytes):
            self._warn("full", None)
            self._warn("disk", None)

    def _report_failure(self, task: "asyncio.Task[None]") -> None:
        if not task.cancelled():
            log.error("outputs.%s failed", self.name, exc_info=task.exception())
            self._note_problem("it stopped on an error: see the log, and restart")

    def _warn(self, topic: str, message: str | None) -> None:
        place = f"outputs.{self.name}"
        self._show_warning(f"{place} {topic}", message and f"{place}: {message}")
