"""A process for simulated devices, so that they keep their time whatever their user does."""

import asyncio
import contextlib
import errno
import multiprocessing
import selectors
import subprocess
import sys
from abc import ABC, abstractmethod
from multiprocessing.connection import Connection
from typing import Any

from edgecore.errors import InputError

STOP_SECONDS = 5.0
_PORT_IN_USE = "the port is in use: choose another with --port, or 0 for a free one"
_MAIN = "from edgecore.firmware_sim.process import main; main()"


class Worker(ABC):
    """The process's own side. An order names one of its methods. It ends when orders do."""

    selector: type[selectors.BaseSelector] = selectors.DefaultSelector

    def __init__(self, orders: Connection) -> None:
        self.orders = orders
        self.loop = asyncio.get_running_loop()
        self._dismissed = asyncio.Event()

    @abstractmethod
    async def open(self, stack: contextlib.AsyncExitStack) -> object:
        """Starts serving, and returns how to reach the devices."""

    async def run(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            try:
                self.orders.send(await self.open(stack))
            except (InputError, OSError, OverflowError) as error:
                is_taken = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
                self.orders.send(InputError(_PORT_IN_USE if is_taken else str(error)))
                return
            self.loop.add_reader(self.orders.fileno(), self.take_orders)
            await self._dismissed.wait()

    def take_orders(self) -> None:
        """Also called before each measurement, so that no poll overtakes an earlier order."""
        try:
            while self.orders.poll():
                method, *arguments = self.orders.recv()
                getattr(self, method)(*arguments)
        except (EOFError, ConnectionError):
            self.loop.remove_reader(self.orders.fileno())
            self._dismissed.set()


class WorkerProcess:
    """Runs `worker(orders, plan)`. `opened` is what its `open` returned."""

    def __init__(self, worker: type[Worker], plan: object) -> None:
        self._orders, theirs = multiprocessing.Pipe()
        with theirs:
            # In its own session it does not get our Ctrl-C. It ends when the pipe closes.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _MAIN, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        try:
            self.opened = self.ask(worker, plan)
            if isinstance(self.opened, InputError):
                raise self.opened
        except BaseException:
            self.stop()
            raise

    def order(self, *order: object) -> None:
        self._orders.send(order)

    def ask(self, *order: object) -> Any:
        self.order(*order)
        return self._orders.recv()

    def stop(self) -> None:
        self._orders.close()
        try:
            self._process.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def main() -> None:
    async def serve() -> None:
        await worker(orders, plan).run()

    with contextlib.suppress(EOFError, ConnectionError):
        orders = Connection(int(sys.argv[1]))
        worker, plan = orders.recv()
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(worker.selector())) as r:
            r.run(serve())
