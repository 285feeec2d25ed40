"""The state folder: snapshots, recording and history, written seldom and off the event loop."""

import asyncio
import fcntl
import logging
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Self

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.gateway.history import History
from edgecore.gateway.loop import Gateway
from edgecore.gateway.storage.alerts_file import load_alerts, save_alerts
from edgecore.gateway.storage.history_file import load_history, prepare_saving
from edgecore.gateway.storage.recorder import PollRecorder, ReadingRecorder
from edgecore.gateway.storage.snapshots import SnapshotFiles
from edgecore.gateway.view import SlotReport
from edgecore.links.threads import in_daemon_thread

log = logging.getLogger(__name__)

FIRST_WRITE = 60.0  # seconds; also the wait after a failure, so that faults show and clear soon
CLOSE_SECONDS = 10.0
POLLS_SHARE = 0.25  # of the recording's size, which the polls get beside it


class _RepeatedWrite:
    """A write that is repeated every `period`. `prepare` runs on the loop and returns the write."""

    def __init__(
        self, gateway: Gateway, what: str, period: str, prepare: Callable[[], Callable[[], None]]
    ) -> None:
        self._gateway, self._what, self._prepare = gateway, what, prepare
        self._period = parse_duration(period)
        self._task: asyncio.Task[None] | None = None
        self._failing = False
        self._schedule(FIRST_WRITE)

    def start_if_due(self, *, urgent: bool = False) -> bool:
        is_due = self._gateway.clock.monotonic() >= self._due or (urgent and not self._failing)
        if not is_due or self._task is not None:
            return False
        self._schedule(self._period)
        self._task = asyncio.create_task(self._write(self._prepare()))
        return True

    async def finish(self) -> None:
        if self._task:
            await self._task
        await self._write(self._prepare())

    def _schedule(self, wait: float) -> None:
        self._due = self._gateway.clock.monotonic() + min(wait, self._period)

    async def _write(self, write: Callable[[], None]) -> None:
        problem = None
        try:
            await in_daemon_thread(write)
        except OSError as error:
            problem = _cannot_write(self._gateway, self._what, error)
            self._schedule(FIRST_WRITE)
        finally:
            self._task = None
        self._failing = problem is not None
        self._gateway.warn(self._what, problem)


def _cannot_write(gateway: Gateway, what: str, error: OSError) -> str:
    return (
        f"cannot write {what} in {gateway.site.state_folder}: {error.strerror}: "
        "free some space, or set gateway.state to a writable folder"
    )


class Storage:
    """Restores the gateway on entry, keeps its files up to date, and writes them on exit."""

    def __init__(self, gateway: Gateway, history: History | None = None) -> None:
        site = gateway.site
        self._gateway = gateway
        self._folder = site.state_folder
        self._lock: int | None = None
        self._snapshots = SnapshotFiles(self._folder)
        self._recorder = ReadingRecorder(
            self._folder / "readings",
            round(site.recording.megabytes * 1e6),
            site.gateway.slot_seconds,
        )
        self._poll_recorder = PollRecorder(
            self._folder / "polls", round(POLLS_SHARE * site.recording.megabytes * 1e6)
        )
        self._saving = _RepeatedWrite(
            gateway, "snapshots", site.gateway.snapshot_every, self._snapshot
        )
        self._recording = _RepeatedWrite(
            gateway, "readings", site.recording.flush_every, self._flush
        )
        self._alerts = _RepeatedWrite(
            gateway, "alerts", site.gateway.snapshot_every, self._save_alerts
        )
        self._saved_alerts: list[str] = []
        self._has_closed_period = False  # since the last snapshot
        self._history = history
        self._saving_history = history and _RepeatedWrite(
            gateway,
            "the page's history",
            site.gateway.snapshot_every,
            partial(prepare_saving, self._folder / "history", history),
        )

    async def __aenter__(self) -> Self:
        self._claim_folder()
        self._restore()
        if self._gateway.site.records:
            log.info("recording for `edgecore fit %s`", self._recorder.folder)
        self._gateway.record = self._recorder.add
        self._gateway.record_poll = self._poll_recorder.add
        self._stop_listening = self._gateway.listen(self._slot_finished)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stop_listening()
        try:
            async with asyncio.timeout(CLOSE_SECONDS):
                await self._recording.finish()
                if self._gateway.alerts:
                    await self._alerts.finish()
                if self._gateway.has_run:
                    await self._saving.finish()
                    if self._saving_history:
                        await self._saving_history.finish()
        except TimeoutError:
            log.warning("%s did not take the last writes in %gs", self._folder, CLOSE_SECONDS)
        finally:
            self._release_folder()

    def _claim_folder(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self._folder, os.O_RDONLY)
            self._snapshots.check_writable()
        except OSError as error:
            self._gateway.warn("snapshots", _cannot_write(self._gateway, "snapshots", error))
        if self._lock is not None and _is_taken(self._lock):
            self._release_folder()
            raise InputError(
                f"another gateway is using {self._folder}: "
                "stop it, or set gateway.state to another folder"
            )

    def _release_folder(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _restore(self) -> None:
        gateway = self._gateway
        gateway.alerts.restore(load_alerts(self._folder / "alerts.json"))
        self._saved_alerts = gateway.alerts.raised
        if self._history:
            load_history(self._folder / "history", self._history)
        gateway.started_from, refusals = self._snapshots.restore(
            gateway.restore, gateway.clock.wall()
        )
        level = logging.WARNING if refusals else logging.INFO
        log.log(level, "%s", "; ".join([*refusals, f"starting from the {gateway.started_from}"]))
        if (date := self._snapshots.future_date) is not None:
            gateway.warn(
                "clock",
                f"the clock is {date - gateway.clock.wall():,.0f}s behind the snapshot, so the "
                "downtime is unknown and old readings may pass for recent ones: set the clock",
            )

    def _slot_finished(self, report: SlotReport) -> None:
        date = self._snapshots.future_date
        if date is not None and self._gateway.clock.wall() >= date:
            self._snapshots.future_date = None
            self._gateway.warn("clock", None)
        # After a crash, an older snapshot would count a period that has been served once more.
        clients = self._gateway.scenario.clients
        self._has_closed_period |= any(c.query.period and c.name in report.due for c in clients)
        if self._saving.start_if_due(urgent=self._has_closed_period):
            self._has_closed_period = False
        if self._saving_history:
            self._saving_history.start_if_due()
        self._recording.start_if_due(urgent=self._recorder.full or self._poll_recorder.full)
        if alerts := self._gateway.alerts:
            self._alerts.start_if_due(urgent=alerts.raised != self._saved_alerts)

    def _save_alerts(self) -> Callable[[], None]:
        self._saved_alerts = self._gateway.alerts.raised
        return partial(save_alerts, self._folder / "alerts.json", self._saved_alerts)

    def _snapshot(self) -> Callable[[], None]:
        return partial(self._snapshots.save, self._gateway.snapshot())

    def _flush(self) -> Callable[[], None]:
        clock = self._gateway.clock
        wall_offset = clock.wall() - clock.monotonic()

        def flush() -> None:
            self._recorder.flush(wall_offset)
            self._poll_recorder.flush(wall_offset)

        return flush


def _is_taken(folder: int) -> bool:
    with suppress(OSError):  # a file system without locks
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
