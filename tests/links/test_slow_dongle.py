"""What `edgecore check` says of a dongle that is slower than the default timeout allows."""

import asyncio
import re
from functools import partial

import pytest

from edgecore.firmware_sim import Behaviour
from edgecore.firmware_sim.modbus import serve_tcp
from edgecore.links.modbus import silence_checks

from support.gateway import toml
from support.links import checked, in_event_loop
from support.modbus_units import device, unit_with

answer = unit_with({n: n for n in range(200)})


@pytest.mark.parametrize("serve", [serve_tcp, partial(serve_tcp, rtu=True)])
@in_event_loop
async def test_a_slow_reply_is_one_row_whose_cure_works(tmp_path, cli, serve):
    async def respond(request):
        await asyncio.sleep(0.25)
        return await answer(request)

    async def check(**keys):
        table = device(url, range(200)) | {"modbus": {"url": url, **keys}}
        table["quantities"]["r0"]["when_silent"] = 0  # which must not hide it
        site = tmp_path / "site.toml"
        site.write_text(toml({"gateway": {"slot": "200ms"}, "devices.inverter": table}))
        return await asyncio.to_thread(cli, "check", site)

    async with serve(respond) as url:
        outcome = await check()
        (row,) = (line for line in outcome.out.splitlines() if "inverter." in line)
        assert re.match(r"inverter.r0 and 199 more +FAILED +- +it takes about", row)
        cures = dict(re.findall(r'(\w+) = "(\w+)"', row))
        assert (outcome.status, list(cures)) == (1, ["timeout", "request_gap"])
        assert (await check(timeout=cures["timeout"])).status == 0


@in_event_loop
async def test_a_unit_that_answers_once_and_is_then_deaf_is_tried_with_longer_pauses(monkeypatch):
    monkeypatch.setattr(silence_checks, "GAPS", (0.01,))
    monkeypatch.setattr(silence_checks, "LONG_GAPS", (0.02, 0.6))
    async with serve_tcp(answer, line=Behaviour(request_gap=0.5)) as url:
        found = await checked({"d": device(url, [0, 150], timeout="100ms")})
    assert all(each.note.endswith('set request_gap = "600ms"') for each in found.values())
