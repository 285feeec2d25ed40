"""The state folder, in which what a proxy has learned outlasts a restart."""

import asyncio
import fcntl
import logging
import os
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from edgecore.common.files import remove_partial_files, write_atomically
from edgecore.engine.memory import Memory
from edgecore.errors import InputError
from edgecore.gateway.storage.snapshots import SnapshotFiles
from edgecore.links.threads import in_daemon_thread
from edgecore.proxy import blocks_file
from edgecore.proxy.proxy import Proxy

log = logging.getLogger(__name__)

FIRST_SAVE, SAVE_EVERY = 10.0, 600.0  # seconds; the wait doubles from one to the other
CLOSE_SECONDS = 10.0
MOST_BYTES = 30 * 10**6


class StateFolder:
    """Restores the proxy on entry, saves it now and then while `run` does, and again on exit."""

    def __init__(self, proxy: Proxy, folder: Path) -> None:
        self._proxy, self._folder = proxy, folder
        self._blocks = folder / "blocks.json"
        self._snapshots = SnapshotFiles(folder / "engine")  # apart from any gateway's
        self._writing = threading.Lock()  # a cancelled save goes on in its thread
        self._has_run = False
        self.problem: str | None = None

    async def __aenter__(self) -> Self:
        self._claim()
        remove_partial_files(self._blocks)
        if self._restore_blocks():
            _, refusals = self._snapshots.restore(self._restore_engine, time.time())
            for refusal in refusals:
                log.warning("%s", refusal)
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._has_run:
                await asyncio.wait_for(self.save(), CLOSE_SECONDS)
        except TimeoutError:
            log.warning("%s did not take the last write in %gs", self._folder, CLOSE_SECONDS)
        finally:
            os.close(self._lock)

    async def run(self) -> None:
        self._has_run, wait = True, FIRST_SAVE
        while True:
            await asyncio.sleep(wait)
            await self.save()
            wait = min(2 * wait, SAVE_EVERY)

    async def save(self) -> None:
        blocks = blocks_file.encode(self._proxy.url, self._proxy.blocks)
        memory = self._proxy.read_ahead.remember()

        def write() -> None:
            with self._writing:
                write_atomically(self._blocks, blocks)
                if memory:
                    self._snapshots.save(memory)

        try:
            await in_daemon_thread(write)
            self.problem = None
        except OSError as error:
            self.problem = f"cannot save in {self._folder}: {error.strerror}"
            log.warning("%s", self.problem)

    def _claim(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()
            self._lock = os.open(self._folder, os.O_RDONLY)
        except OSError as error:
            raise InputError(
                f"cannot keep the state in {self._folder}: {error.strerror}: give a writable folder"
            ) from None
        with suppress(OSError):  # a file system without locks
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(self._lock)
                raise InputError(
                    f"another edgecore is using {self._folder}: give each its own folder"
                ) from None

    def _restore_blocks(self) -> bool:
        proxy, now = self._proxy, asyncio.get_running_loop().time()
        try:
            with self._blocks.open("rb") as file:
                blocks = blocks_file.decode(file.read(MOST_BYTES), proxy.url, now)
        except FileNotFoundError:
            return False
        except (InputError, OSError) as error:
            reason = error.strerror if isinstance(error, OSError) else error
            log.warning("cannot use %s: %s; starting afresh", self._blocks, reason)
            with suppress(OSError):  # it may yet serve another version
                self._blocks.replace(f"{self._blocks}.refused")
            return False
        for block in blocks:
            if not proxy.settings.is_marked(block.range):
                proxy.blocks.add(block, now)
        return True

    def _restore_engine(self, memory: Memory) -> None:
        downtime = max(time.time() - memory.time, 0.0)
        self._proxy.read_ahead.restore(memory, asyncio.get_running_loop().time() - downtime)
