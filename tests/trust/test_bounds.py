"""On cold sites of mixed natures, every answer lies inside what the readings so far allow."""

import numpy as np
import pytest

from edgecore import Deployment, Engine

from support import plants

ROWS = 450
MAKERS = (
    *(plants.levels, plants.loads, plants.switches, plants.codes, plants.counters),
    *(plants.daily_counters, plants.rain, plants.solar, plants.constants),
)
NATURES = {
    plants.switches: "state",
    plants.codes: "state",
    plants.counters: "counter",
    plants.daily_counters: "counter",
}
# Each of these rises with every member, so the members' bounds give its own.
RISING = {
    "sum": np.sum,
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
    "median": np.median,
    "quantile 0.8": lambda values: np.quantile(values, 0.8),
    "count 10..": lambda values: np.sum(values >= 10),
    "chance max above 600": lambda values: np.max(values) > 600,
    "chance sum above 100": lambda values: np.sum(values) > 100,
}


def mixed_site(seed):
    """Rows × points, with NaN for a lost poll, and the natures that the site's owner gives."""
    random = np.random.default_rng(seed)
    makers = [MAKERS[(3 * seed + n) % len(MAKERS)] for n in range(random.integers(3, 6))]
    blocks, natures = [], []
    for make in makers:
        block = make(random, (ROWS, random.integers(1, 4)))
        if make not in NATURES and random.random() < 0.4:
            block[random.integers(100, ROWS) :] *= random.choice([1e-3, 1e3])
        blocks.append(block)
        natures += [NATURES.get(make) if random.random() < 0.5 else None] * block.shape[1]
    values = np.hstack(blocks)
    values[random.random(values.shape) < 0.03] = np.nan
    outage, death = random.integers(50, ROWS, 2)
    values[outage : outage + 40] = np.nan
    values[death:, random.integers(values.shape[1])] = np.nan
    return values, natures


def allowed(readings, nature):
    """The least and the most that a point may be said to be. `readings` has each point's so far.

    A state stays within what it has read, and a counter at or above its last reading. Any other
    point may pass its range by a quarter of its width, and by more while it has few moves, or
    go as far as another point has been. None changes a sign that it has always had.
    """
    own, everyone = readings
    low, high, count = min(own), max(own), len(own)
    if nature == "state":
        return low, high
    width = max(high - low, 0.2 * abs(own[-1]) / count**2)
    room = width * (0.25 + 2 / (1 + np.count_nonzero(np.diff(own))))
    if nature == "counter":
        return own[-1], high + room
    # Following the others is limited too: to twelve widths of its own range.
    least = min(low - room, max(everyone[0], low - 12 * width))
    most = max(high + room, min(everyone[1], high + 12 * width))
    return max(least, 0) if low >= 0 else least, min(most, 0) if high < 0 else most


def assert_within(answer, least, most, where):
    slack = 1e-6 * np.maximum(np.abs(least), np.abs(most)) + 1e-12  # samples are float32
    for number in (answer.value, answer.low, answer.high):
        assert np.all((least - slack <= number) & (number <= most + slack)), (where, least, most)
    assert np.all(answer.low <= answer.high), where


def check_answers(engine, readings, natures):
    read = [point for point, own in enumerate(readings) if own]
    everyone = min(min(readings[n]) for n in read), max(max(readings[n]) for n in read)
    least, most = np.array([allowed((readings[n], everyone), natures[n]) for n in read]).T
    for query in ("state", "each"):
        answer = engine.estimate(query)
        assert np.flatnonzero(np.isfinite(answer.value)).tolist() == read
        known = {key: getattr(answer, key)[read] for key in ("value", "low", "high")}
        assert_within(answer._replace(**known), least, most, (engine.slot, query))
    if len(read) < len(readings):
        return
    for query, of in RISING.items():
        ends = float(of(least)), float(of(most))
        assert_within(engine.estimate(query), *ends, (engine.slot, query))
    middle = np.mean(least + most) / 2
    widest = np.sum(np.maximum(most - middle, middle - least) ** 2) / (len(read) - 1)
    assert_within(engine.estimate("variance"), 0, widest, (engine.slot, "variance"))


@pytest.mark.parametrize("runtime", [True, False], ids=["network", "no runtime"])
@pytest.mark.parametrize("seed", range(6))
def test_no_answer_leaves_what_the_readings_allow(monkeypatch, seed, runtime):
    if not runtime:
        monkeypatch.setattr("edgecore.policies.tflite._RUNTIMES", ("absent_runtime",))
    values, natures = mixed_site(seed)
    names = [f"p{n}" for n in range(len(natures))]
    given = {name: nature for name, nature in zip(names, natures, strict=True) if nature}
    clients = ["sum every 3", "max every 5"]
    engine = Engine.cold(names, clients, deployment=Deployment(natures=given), samples=256)
    readings = [[] for _ in names]
    for slot, row in enumerate(values.tolist()):
        engine.advance()
        for point in engine.plan():
            if engine.observe(point, row[point]):
                readings[point].append(row[point])
        if any(readings) and (slot < 30 or slot % 4 == 0):
            check_answers(engine, readings, natures)
    assert all(readings)


def test_the_plain_gaussians_of_an_engine_that_does_not_learn_fail_that_check():
    engine, readings = Engine.cold(["a", "b"], learn=False), [[0.0], [900.0]]
    for point, (reading,) in enumerate(readings):
        engine.advance()
        engine.observe(point, reading)
    engine.skip(5)
    with pytest.raises(AssertionError, match="state"):
        check_answers(engine, readings, [None, None])
