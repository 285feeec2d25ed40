"""A real gateway whose engine does not know its answers."""

import math

from edgecore import Answer, Engine

from support.gateway import Rig, walk, write_site

CLIENTS = {
    "top": {"query": "max every 1", "unit": "W"},
    "total": {"query": "sum every 1", "publish": True, "alert": {"on": 100, "off": 50}},
    "few": {"query": "count 5.. every 1"},
    "risk": {"query": "chance max above 20 every 1", "alert": {"on": 0.9, "off": 0.5}},
    "all": {"query": "state every 1"},
}


def unknowing_rig(folder, monkeypatch, *, cold=False):
    """Each answer is NaN until `monkeypatch.undo()`. Of `state`, only the first quantity is."""
    estimate = Engine.estimate

    def unknown(engine, query):
        answer = estimate(engine, query)
        if query.kind != "state":
            return Answer(*[math.nan] * 4)
        answer.value[0] = answer.low[0] = answer.high[0] = math.nan
        return answer._replace(mse=math.nan)

    monkeypatch.setattr(Engine, "estimate", unknown)
    tables = {f"clients.{name}": keys for name, keys in CLIENTS.items()}
    rig = Rig(write_site(folder, None if cold else walk(), tables=tables))
    rig.run(1 if cold else 5)
    return rig


def run_served(site, rig, slots=1):
    """Runs slots on the event loop of the `Served` site."""

    async def run():
        rig.run(slots)

    site.run(run())
