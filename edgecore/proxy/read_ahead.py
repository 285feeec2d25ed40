"""The loop that reads ahead, and builds the engine anew as the clients' blocks change."""

import asyncio
import logging

from edgecore.engine.memory import Memory
from edgecore.errors import InputError
from edgecore.links.threads import in_daemon_thread
from edgecore.proxy.blocks import Blocks
from edgecore.proxy.device_queue import DeviceQueue
from edgecore.proxy.planner import Layout, Planner

log = logging.getLogger(__name__)

REVIEW_SECONDS = 1.0  # between two looks at the layout
REST_PER_REBUILD = 20  # so that a layout that keeps changing takes little of the processor


class ReadAhead:
    def __init__(self, blocks: Blocks, queue: DeviceQueue, max_age: float) -> None:
        self._blocks, self._queue, self._max_age = blocks, queue, max_age
        self.planner: Planner | None = None  # while some block is wanted
        self._memory: tuple[Memory, float] | None = None  # for the next planner
        self._has_planner = asyncio.Event()

    def restore(self, memory: Memory, slot_began: float) -> None:
        self._memory = memory, slot_began

    def remember(self) -> Memory | None:
        remembered = self.planner.remember() if self.planner else self._memory
        return remembered[0] if remembered else None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_layout())
            tasks.create_task(self._keep_time())

    async def _keep_time(self) -> None:
        loop = asyncio.get_running_loop()
        while await self._has_planner.wait():
            if planner := self.planner:
                planner.advance(now := loop.time())
                if not self._queue.backlog:  # polls that had to queue would be chosen on old news
                    for block in planner.plan(now, self._queue.pending):
                        self._queue.read_ahead(block.range)
                await asyncio.sleep(planner.next_slot_at - loop.time())

    async def _keep_layout(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._blocks.drop_forgotten(began := loop.time())
            old = self.planner.layout if self.planner else None
            layout = Layout.of(self._blocks, self._slot())
            if layout is None:
                self.planner = None
                self._has_planner.clear()
            elif old is None or layout.differs_from(old):
                await self._adopt(layout)
            rest = min(REST_PER_REBUILD * (loop.time() - began), 10 * REVIEW_SECONDS)
            await asyncio.sleep(max(REVIEW_SECONDS, rest))

    def _slot(self) -> float | None:
        if self.planner:
            return self.planner.layout.pace.slot
        return self._memory[0].step if self._memory else None

    async def _adopt(self, layout: Layout) -> None:
        engine = await in_daemon_thread(lambda: layout.engine(self._max_age))
        planner = Planner(layout, engine, now := asyncio.get_running_loop().time())
        if remembered := self.planner.remember() if self.planner else self._memory:
            try:
                planner.recall(*remembered)
            except InputError as error:
                log.warning("how the blocks change is learned anew: %s", error)
        planner.advance(now)
        self.planner, self._memory = planner, None
        self._has_planner.set()
