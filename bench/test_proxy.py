"""A proxy's reply from memory, beside that of pymodbus's own server.

Each runs in its own process. One bare socket sweeps 24 blocks of ten registers, so a time is a
whole round trip over loopback. The proxy learns and reads ahead meanwhile.
"""

import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import cycle

from proxy_freshness import APART, BLOCKS, proxy_port
from pytest_benchmark.fixture import BenchmarkFixture
from turns import in_turns

from edgecore.proxy.read_ahead import REVIEW_SECONDS

from support.broker import PATIENCE, free_port

REGISTERS, WORD = 10, 0x1234
REPLY = struct.pack(f">BB{REGISTERS}H", 3, 2 * REGISTERS, *[WORD] * REGISTERS)
SERVER = f"""
import sys
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
registers = SimData(0, count={APART * BLOCKS}, values={WORD}, datatype=DataType.REGISTERS)
StartTcpServer(SimDevice(1, registers), address=("127.0.0.1", int(sys.argv[1])))
"""


@contextmanager
def pymodbus_port() -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-c", SERVER, str(port := free_port())]) as process:
        try:
            while True:
                assert process.poll() is None
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


@contextmanager
def reader(port: int) -> Iterator[Callable[[], None]]:
    frames = (struct.pack(">HHHBBHH", n, 0, 6, 1, 3, APART * n, REGISTERS) for n in range(BLOCKS))
    requests = cycle(frames)
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as client:

        def read() -> None:
            client.sendall(next(requests))
            assert client.recv(256)[7:] == REPLY

        yield read


def test_proxy_reply(benchmark: BenchmarkFixture) -> None:
    with ExitStack() as stack:
        device, peer = (stack.enter_context(pymodbus_port()) for _ in range(2))
        ports = {"edgecore": stack.enter_context(proxy_port(f"tcp://127.0.0.1:{device}"))}
        ports["pymodbus"] = peer
        readers = {name: stack.enter_context(reader(port)) for name, port in ports.items()}
        for _ in range(3):  # until the proxy has built its engine
            for read in [*readers.values()] * BLOCKS:
                read()
            time.sleep(REVIEW_SECONDS)
        in_turns(benchmark, readers, 2 * BLOCKS)
