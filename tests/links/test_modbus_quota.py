"""A Modbus request that has to be sent again counts again."""

import asyncio

from edgecore.firmware_sim import Dongle, TimedBus
from edgecore.links.ledger import Ledger
from edgecore.links.link_set import Links

from support.gateway import site_from_text


def test_the_requests_that_follow_a_refusal_stay_within_the_quota(tmp_path):
    async def run(site):
        async with (
            Ledger(tmp_path, site.limits) as ledger,
            Links(site.devices, lambda _: None, ledger=ledger) as links,
        ):
            await links.read("device", 60)
            return ledger.quotas["q"].spent

    with TimedBus([[1.0] * 8], list("abcdefgh"), Dongle(0.0, most_registers=2)) as bus:
        tables = bus.site_tables().replace("most_registers = 2", 'quota = "q"')
        site = site_from_text(tmp_path, '[quotas.q]\nrequests = 5\nper = "1d"\n' + tables)
        assert asyncio.run(run(site)) == bus.usage().requests == 5
