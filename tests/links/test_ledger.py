"""The ledger, on a made-up clock and behind real links."""

import asyncio
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from aiohttp import web

from edgecore.links import ledger as ledger_module
from edgecore.links.events import Loss, Reading
from edgecore.links.ledger import FILE_NAME, Ledger, Limit
from edgecore.links.link_set import Links
from edgecore.links.moments import Moment

from support.gateway import site_from_text

SAMPLE = Path(__file__).parents[1] / "fixtures/v1" / FILE_NAME


class Machine:
    def __init__(self):
        self.true_time, self.booted_at, self.boots, self.date_error = 0.0, -50.0, 0, 1e9

    def now(self):
        uptime = self.true_time - self.booted_at
        return Moment(f"boot {self.boots}", uptime, float(self.true_time + self.date_error))

    def reboot(self):
        self.booted_at, self.boots = self.true_time, self.boots + 1

    async def start(self, folder, limit):
        return await Ledger(folder, {"cloud": limit}, now=self.now).__aenter__()


@pytest.fixture
def writes(monkeypatch):
    """Without the wait for the disk, which these tests would make thousands of times."""
    made = []
    monkeypatch.setattr(
        ledger_module, "write_atomically", lambda path, data: made.append(path.write_bytes(data))
    )
    return made


@pytest.mark.usefixtures("writes")
@pytest.mark.parametrize("seed", range(25))
def test_no_window_is_overspent_across_crashes_reboots_and_jumps_of_the_date(tmp_path, seed):
    random, machine, sent = np.random.default_rng(seed), Machine(), []
    limit = Limit(int(random.choice([1, 3, 20, 150])), float(random.choice([5, 300, 86_400])))

    async def run():
        ledger = await machine.start(tmp_path, limit)
        for luck in random.random(500):
            machine.true_time += random.exponential(limit.seconds / limit.requests / 4)
            account, count = ledger.quotas["cloud"], int(random.integers(1, 3))
            if random.random() < 0.2:  # it asks again at the first moment that it may
                machine.true_time += account.wait(count) + 1e-6
            if not account.wait(count):
                await ledger.cover(account, count)
                machine.true_time += random.uniform(0, 2)  # in the link's queue
                sent.extend([machine.true_time] * count)
                if luck > 0.03:  # or it crashes with the request out
                    account.end(count)
            if luck < 0.02:
                machine.reboot()
            if luck < 0.04:
                machine.date_error += random.choice([-1, 1]) * 10 * limit.seconds
            if 0.05 < luck < 0.06:
                await ledger.__aexit__()
            if luck < 0.06:
                ledger = await machine.start(tmp_path, limit)

    asyncio.run(run())
    times = np.array(sent)
    assert len(times) > limit.requests
    assert (times[limit.requests :] - times[: -limit.requests]).min() > limit.seconds


def test_a_busy_quota_is_written_about_once_a_minute_and_a_stop_loses_nothing(tmp_path, writes):
    machine, limit = Machine(), Limit(4000, 3600.0)

    async def run():
        ledger = await machine.start(tmp_path, limit)
        for _ in range(600):
            machine.true_time += 1
            await ledger.cover(ledger.quotas["cloud"], 1)
            ledger.quotas["cloud"].end(1)
        crashed = await machine.start(tmp_path, limit)
        await ledger.__aexit__()
        return crashed, await machine.start(tmp_path, limit)

    crashed, stopped = (each.quotas["cloud"].spent for each in asyncio.run(run()))
    assert len(writes) <= 12
    assert stopped == 600 < crashed < 720


def test_the_first_format_opens(tmp_path):
    shutil.copy(SAMPLE, tmp_path)
    ledger = asyncio.run(Machine().start(tmp_path, Limit(100, 86_400.0)))
    assert ledger.quotas["cloud"].spent == 9
    assert ledger.device("porch", 1e12).wait() > 0


@pytest.mark.parametrize("content", ["", "{", "[1]", '{"version": 2}', '{"version": 1}'])
def test_a_file_that_cannot_be_used_counts_as_used_up(tmp_path, caplog, content):
    (tmp_path / FILE_NAME).write_text(content)
    ledger = asyncio.run(Machine().start(tmp_path, Limit(100, 3600.0)))
    assert ledger.quotas["cloud"].wait() == 3600
    assert "remove the file" in caplog.text


def test_a_disk_that_fails_is_named_and_the_quota_still_holds(tmp_path):
    async def run():
        ledger = await Machine().start(tmp_path / "gone", Limit(1, 60.0))
        await ledger.cover(ledger.quotas["cloud"], 1)
        return ledger

    ledger = asyncio.run(run())
    assert "cannot write" in ledger.problem
    assert ledger.quotas["cloud"].wait() > 0


def test_each_redirect_counts_and_is_on_the_disk_before_it_is_sent(tmp_path):
    on_disk = []

    async def respond(request):
        stored = json.loads((tmp_path / FILE_NAME).read_text())["quotas"]["cloud"]
        on_disk.append(stored["reserved"] + sum(count for _, count in stored["spent"]))
        if request.path == "/old":
            raise web.HTTPFound("/new")
        return web.Response(text="5")

    async def run():
        runner = web.ServerRunner(web.Server(respond))
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        url = f"http://127.0.0.1:{runner.addresses[0][1]}/old"
        site = site_from_text(
            tmp_path,
            '[quotas.cloud]\nrequests = 5\nper = "1d"\n'
            f'[sensors.a]\nhttp = {{ url = "{url}", quota = "cloud", timeout = "60s" }}\n',
        )
        async with (
            Ledger(tmp_path, site.limits) as ledger,
            Links(site.devices, lambda _: None, ledger=ledger) as links,
        ):
            outcomes = [await links.read("a", 60) for _ in range(4)]
            assert not links["a"].takes_requests
        await runner.cleanup()
        return outcomes

    outcomes = asyncio.run(run())
    assert [type(each) for each in outcomes] == [Reading, Reading, Loss, Loss]
    assert all(each.deferred and "'cloud' is used up" in each.reason for each in outcomes[2:])
    assert on_disk == [1, 2, 3, 4, 5]
