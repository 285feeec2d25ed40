"""A gateway with no model that has not yet read the sensor `a`."""

from support.gateway import Rig, write_site

CLIENTS = {
    "top": {"query": "max of a every 1", "unit": "W"},
    "total": {"query": "sum every 1", "publish": True, "alert": {"on": 100, "off": 50}},
    "few": {"query": "count 5.. of a every 1"},
    "risk": {"query": "chance max above 20 of a every 1", "alert": {"on": 0.9, "off": 0.5}},
    "all": {"query": "state every 1"},
}


def unknowing_rig(folder):
    """Each answer is unknown until `rig["a"].push`. Of `state`, only the first quantity is."""
    tables = {f"clients.{name}": keys for name, keys in CLIENTS.items()}
    rig = Rig(write_site(folder, tables=tables), push_only="a")
    rig.run(5)
    return rig


def run_served(site, rig, slots=1):
    """Runs slots on the event loop of the `Served` site."""

    async def run():
        rig.run(slots)

    site.run(run())
