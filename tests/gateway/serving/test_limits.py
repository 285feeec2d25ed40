import asyncio

import pytest

from edgecore.gateway.serving import Limits
from edgecore.gateway.serving.dispatcher import MAX_WAITING, QueryDispatcher
from edgecore.gateway.serving.limits import Rate, RefusedError, Turns

from support.serving import ScriptedGateway


def test_a_rate_allows_one_seconds_burst_and_then_its_pace():
    now = 0.0
    rate = Rate(10, clock=lambda: now)

    def allowed():
        return sum(rate.allows() for _ in range(100))

    assert allowed() == 10
    now += 0.35
    assert allowed() == 3
    now += 3600
    assert allowed() == 10


@pytest.fixture
def naps(monkeypatch):
    """The sleeps that were asked for, none of which takes any time."""
    asked = []

    async def sleep(seconds):
        asked.append(seconds)

    monkeypatch.setattr("asyncio.sleep", sleep)
    monkeypatch.setattr("edgecore.gateway.serving.limits.monotonic", lambda: 0.0)
    return asked


@pytest.mark.parametrize(("left", "waits"), [(0.1, []), (0.003, [0.003])])
def test_slow_work_rests_and_waits_for_a_slot_that_it_would_delay(naps, left, waits):
    gateway = ScriptedGateway()
    gateway.left = left
    turns = Turns(gateway, clock=iter([0, 0.004, 0, 0.004]).__next__)

    async def twice():
        return [await turns.take("kind", lambda: "done") for _ in range(2)]

    assert asyncio.run(twice()) == ["done", "done"]
    assert naps == pytest.approx([0, 0.012, *waits])


def test_the_queue_of_one_offs_is_bounded():
    dispatcher = QueryDispatcher(ScriptedGateway(), Limits(one_offs_per_second=1e6))

    async def flood():
        queries = (dispatcher.one_off(f"max of s{n}") for n in range(MAX_WAITING + 5))
        return await asyncio.gather(*queries, return_exceptions=True)

    refusals = [
        each.problem.error for each in asyncio.run(flood()) if isinstance(each, RefusedError)
    ]
    assert refusals == ["busy"] * 5
