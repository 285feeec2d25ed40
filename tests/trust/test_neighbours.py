"""What one point's readings say of another's, in whatever unit."""

import numpy as np
import pytest

from edgecore import Engine

from support import plants

POINTS = 12
LOADS = range(POINTS // 2)


@pytest.fixture(scope="module")
def trained():
    """The state of an engine that has seen six loads, each as its power and its current."""
    random = np.random.default_rng(0)
    powers = plants.loads(random, (4000, POINTS // 2))
    values = np.hstack([powers, powers / 230])
    engine = cold()
    for row in values:
        engine.advance()
        for point in engine.plan():
            engine.observe(point, row[point])
    return engine.state(), values


def cold():
    return Engine.cold([f"p{n}" for n in range(POINTS)], polls_per_slot=2)


def after_a_start(trained, load, is_seen):
    """All are read while a load is off. Later its power may be read, while it runs."""
    state, values = trained
    engine = cold()
    engine.restore(state)
    row = values[values[:, load].argmin()]
    engine.advance()
    for point, value in enumerate(row):
        engine.observe(point, value)
    for _ in range(4):
        engine.advance()
    if is_seen:
        engine.observe(load, np.quantile(values[:, load], 0.95))
    engine.advance()
    return engine


def test_a_current_is_read_next_once_its_power_has_started(trained):
    seen, unseen = (
        sum(POINTS // 2 + load in after_a_start(trained, load, is_seen).plan() for load in LOADS)
        for is_seen in (True, False)
    )
    assert seen >= len(LOADS) - 1
    assert unseen <= len(LOADS) // 2


def test_a_current_follows_its_power_before_it_is_read_itself(trained):
    def shown(is_seen):
        values = [after_a_start(trained, load, is_seen).estimate("each").value for load in LOADS]
        return np.median((np.array(values) / trained[1].max(axis=0)).diagonal(POINTS // 2))

    assert shown(is_seen=True) > 0.6
    assert shown(is_seen=False) < 0.05
