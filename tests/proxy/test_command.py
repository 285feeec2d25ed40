"""`edgecore proxy` as a process, with the clients that people have."""

import asyncio
import re
import shutil
import socket
import struct

import pytest
from pymodbus.client import AsyncModbusTcpClient

from support.links import in_event_loop
from support.proxy import MISSING, Device, command

ROUNDS = 4


async def mbpoll(port, options, *values):
    """The values that it read, or its error."""
    arguments = ["-m", "tcp", "-p", port, "-1", "-0", "-o", 10, *options.split(), "127.0.0.1"]
    pipes = dict.fromkeys(("stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        "mbpoll", *map(str, [*arguments, *values]), **pipes
    )
    out, error = await process.communicate()
    return error.decode() or [int(n) for n in re.findall(rb"^\[\d+\]:\s+(\d+)", out, re.MULTILINE)]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll, from Debian's package")
@pytest.mark.parametrize("scheme", ["tcp", "rtu"])
@in_event_loop
async def test_mbpoll_and_pymodbus_read_and_write_at_once(scheme):
    flags = "--listen", "0", "--writes", "--timeout", "30s", "--baud", "115200"
    async with (
        (device := Device()).at(scheme) as url,
        command("proxy", url, *flags) as (port, _, _),
        AsyncModbusTcpClient("127.0.0.1", port=port, timeout=30, retries=0) as client,
    ):

        async def with_mbpoll():
            for n in range(1, ROUNDS + 1):
                assert await mbpoll(port, "-t 4 -r 10", n, 2 * n) == []
                assert await mbpoll(port, "-t 4 -r 10 -c 2") == [n, 2 * n]
            assert await mbpoll(port, "-t 0 -r 3", 1) == []
            assert "Illegal data address" in await mbpoll(port, f"-t 3 -r {MISSING}")

        other, n = asyncio.create_task(with_mbpoll()), 0
        while not other.done():
            assert not (await client.write_register(20, n := n + 1)).isError()
            assert (await client.read_holding_registers(20)).registers == [n]
            one, two = (await client.read_holding_registers(10, count=2)).registers
            assert two == 2 * one
            await asyncio.sleep(0.01)
        await other
        assert await mbpoll(port, "-t 4 -r 20") == [n]
        assert (await client.read_coils(2, count=2)).bits[:2] == [False, True]
        assert (await client.read_input_registers(MISSING)).exception_code == 2
    written = [seen.pdu for seen in device.seen if seen.function == 6]
    assert written == [struct.pack(">BHH", 6, 20, value) for value in range(1, n + 1)]
    assert [seen.function for seen in device.seen].count(16) == ROUNDS
    assert device.connections == (scheme == "tcp")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--listen nowhere", "--listen: 'nowhere' is not an address"),
        ("--listen 127.0.0.1:70000", "--listen: '127.0.0.1:70000' is not an address"),
        ("--max-age 0s", "--max-age is '0s': it must be longer than zero"),
        ("--max-age soon", "--max-age: "),
        ("--timeout 0s", "--timeout is '0s'"),
        ("--request-gap x", "--request-gap: "),
        ("--never-read-ahead 5,9-7", "--never-read-ahead: '9-7': addresses are from"),
        ("--never-read-ahead holding:5", "holding_register"),
        ("--allow kitchen", "--allow: 'kitchen' is not an IP address"),
        ("--data-bits 7", "--data-bits is 7, which only ASCII fits"),
        ("--baud 3", "--baud is 3"),
        ("--token-file token", "add --http"),
        ("--http 8080", "--http: '8080' is not an address"),
        ("--http 127.0.0.1:0 --token-file absent", "--token-file: absent cannot be read"),
        ("--listen {taken}", "Address already in use"),
        ("--state file", "cannot keep the state in file"),
    ],
)
def test_a_bad_flag_is_named_with_its_cure(cli, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = cli("proxy", f"tcp://127.0.0.1:{port}", *flags.format(taken=port).split())
    assert outcome.status == 2
    assert message in outcome.err


def test_a_url_needs_its_scheme(cli):
    assert "the URL is '127.0.0.1:1': write it like tcp://" in cli("proxy", "127.0.0.1:1").err
