"""What one point's readings say of another's, in whatever unit."""

import numpy as np
import pytest

from edgecore import Engine

from support import plants

POINTS = 12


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


def after_a_start(trained, load, *, is_seen):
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
    return engine.estimate("each").value[POINTS // 2 + load] / values[:, POINTS // 2 + load].max()


def test_a_current_follows_its_power_before_it_is_read_itself(trained):
    loads = range(POINTS // 2)
    assert np.median([after_a_start(trained, load, is_seen=True) for load in loads]) > 0.6
    assert np.median([after_a_start(trained, load, is_seen=False) for load in loads]) < 0.2
