"""A query brings its members into one unit."""

import numpy as np
import pytest

from edgecore import Client, Engine, FactorModel, InputError, Kind, Model, Query, Scenario, Warp
from edgecore.common.units import conversion
from edgecore.evaluation.replay import replay
from edgecore.evaluation.replay_baseline import evaluate, in_query_unit
from edgecore.evaluation.rollout import rollout
from edgecore.evaluation.rule_of_thumb import rule_of_thumb_mse
from edgecore.fitting.weights import balanced_clients
from edgecore.site import load_site, write_site

from support import gateway, sites

NAMES = ("a", "b", "c")
LEVELS = np.array([20.0, 21.0, 20.5])
COVARIANCE = np.array([[1, 0.4, 0.2], [0.4, 2, 0.5], [0.2, 0.5, 0.6]])
FROM_CELSIUS = np.array([1, 1.8, 1]), np.array([0, 32, 273.15])
QUERIES = [
    *("mean", "sum", "variance", "max", "min", "median", "quantile 0.8", "count 20..21.5"),
    *("chance max above 22", "chance min below 19", "chance sum above 63"),
]


@pytest.mark.parametrize(
    ("value", "source", "expected", "target"),
    [
        (1, "kW", 1000, "W"),
        (1, "MW", 1e9, "mW"),
        (1, "KWH", 3.6, "MJ"),
        (2, "kW h", 2000, "Wh"),
        (68, "degF", 20, "℃"),
        (0, "Celsius", 273.15, "K"),
        (-40, "ºC", -40, "° F"),
        (1, "atm", 1013.25, "mbar"),
        (29.92, "in Hg", 1013.21, "hPa"),
        (1, "bar", 14.5038, "PSI"),
        (1, "m³", 264.172, "gal"),
        (6, "m^3/h", 100, "l/min"),
        (1, "GPM", 3.78541, "L/min"),
        (12, "in", 1, "ft"),
        (36, "kph", 10, "m/s"),
        (1, "knots", 1.15078, "mph"),
        (1, "mg/m3", 1000, "µg/m³"),
        (40, "% RH", 40, "%"),
        (3, "widgets/min", 180, "widgets/h"),
    ],
)
def test_units_convert_under_their_usual_spellings(value, source, expected, target):
    factor, offset = conversion(source, target)
    assert factor * value + offset == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "pair", [("W", "Wh"), ("W", "VA"), ("mw", "W"), ("m", "min"), ("°", "°C"), ("dBm", "W")]
)
def test_units_of_different_or_doubtful_things_do_not(pair):
    assert conversion(*pair) is None


def rooms(form, *, mixed):
    """The same three temperatures: all in °C, or in °C, °F and K."""
    factors, offsets = FROM_CELSIUS if mixed else (np.ones(3), np.zeros(3))
    units = ("°C", "°F", "K") if mixed else ("°C",) * 3
    warps = [Warp(15 * f + o, 8 * f) for f, o in zip(factors, offsets, strict=True)]
    is_warped = form == "warped"
    common = {
        "sensors": NAMES,
        "sensor_noise": 0.05 * factors**2,
        "level": 5 * factors if is_warped else LEVELS * factors + offsets,
        "kinds": {
            name: Kind([name], unit, warp if is_warped else None)
            for name, unit, warp in zip(NAMES, units, warps, strict=True)
        },
    }
    if form == "factors":
        own = 0.5 * factors[:, None] ** 2
        spreads = {"shared_spread": 1, "own_spread": own}
        return FactorModel(0.9, 0.2, factors[:, None], 0.9, 0.2 * own, **spreads, **common)
    covariance = COVARIANCE * np.outer(factors, factors)
    return Model(0.9 * np.eye(3), 0.2 * covariance, covariance=covariance, **common)


def after_a_reading(form, *, mixed):
    engine = Engine(rooms(form, mixed=mixed), samples=16384)
    engine.advance()
    engine.observe(1, 69.8 if mixed else 21.0)
    engine.advance()
    return engine


@pytest.mark.parametrize("form", ["dense", "warped", "factors"])
def test_mixed_units_give_the_answers_of_one_unit(form):
    mixed, plain = (after_a_reading(form, mixed=each) for each in (True, False))
    for query in QUERIES:
        answer, expected = mixed.estimate(query), plain.estimate(query)
        ends = [expected.value, expected.low, expected.high]
        error = 0.05 * expected.mse**0.5
        assert [answer.value, answer.low, answer.high] == pytest.approx(ends, abs=error), query
        assert answer.mse == pytest.approx(expected.mse, rel=0.05), query
    for query in ("max", "min"):
        assert mixed.likeliest(query) == pytest.approx(plain.likeliest(query), abs=0.01)


@pytest.mark.parametrize("accurate", [True, False])
def test_a_poll_is_worth_what_it_is_in_one_unit(accurate):
    mixed, plain = (after_a_reading("dense", mixed=each) for each in (True, False))
    for query in QUERIES:
        expected = plain.voi(query, accurate=accurate)
        # The planner's series has few samples, and draws on them differently for mixed units.
        error = (0.03 if accurate else 0.25) * expected.max()
        assert mixed.voi(query, accurate=accurate) == pytest.approx(expected, abs=error), query


def test_the_unit_is_the_clients_or_else_that_of_the_first_member_named():
    clients = [Client("mean of b, a", "named"), Client("mean of a, b", "own", unit="K"), "state"]
    engine = Engine(model := rooms("dense", mixed=True), clients)
    engine.advance()
    assert [each.query.unit(model) for each in engine.clients] == ["°F", "K", None]
    assert engine.answer("named").value == pytest.approx(68.9)
    assert engine.answer("own").value == pytest.approx(293.65)
    assert engine.answer("state").value == pytest.approx([20, 69.8, 293.65])


def test_a_custom_function_gets_the_readings_as_they_are_unless_it_has_a_unit():
    query = Query.custom("second", lambda rows: rows[:, 1], ["c", "b"])
    engine = Engine(rooms("dense", mixed=True), [Client(query), Client(query, "in C", unit="°C")])
    engine.advance()
    assert [engine.answer(index).value for index in (0, 1)] == pytest.approx([69.8, 21], abs=1e-3)


def test_a_reading_on_the_end_of_a_range_counts_in_any_unit():
    readings = np.array([[20.1, 68.18, 293.25]])
    model = rooms("dense", mixed=True).replace(level=readings[0], covariance=0, process_noise=0)
    query = Query.parse("count 20.1..20.1")
    engine = Engine(model)
    engine.advance()
    assert engine.estimate(query).value == 3
    assert evaluate(query, in_query_unit(query, model, [0, 1, 2], readings)) == 3


def test_a_simulation_scores_in_the_querys_unit():
    clients = [f"{query} every 1" for query in QUERIES]
    mixed, plain = (
        rollout(Scenario("rooms", rooms("dense", mixed=each), clients), "round-robin", slots=20)
        for each in (True, False)
    )
    assert mixed.truth == pytest.approx(plain.truth, abs=1e-4)


def test_a_replay_has_its_truth_its_rivals_and_its_weights_in_the_querys_unit():
    def figures(*, mixed):
        values = sites.rooms(60, 3)
        values = values * FROM_CELSIUS[0] + FROM_CELSIUS[1] if mixed else values
        log = sites.as_log(values, NAMES)
        scenario = Scenario("rooms", rooms("dense", mixed=mixed), [f"{q} every 2" for q in QUERIES])
        result = replay(scenario, log, "round-robin")
        return [
            *(each.truth.sum() for each in result.clients.values()),
            *(each.baseline_mse for each in result.clients.values()),
            *rule_of_thumb_mse(scenario, log, result).values(),
            *(each.weight for each in balanced_clients(scenario, values, values)),
        ]

    assert figures(mixed=True) == pytest.approx(figures(mixed=False))


def test_a_client_keeps_its_unit_through_a_copy_and_a_written_site(tmp_path):
    client = Client("max", unit="K")
    assert (client.replace(weight=2).unit, client.replace(unit=None).unit) == ("K", None)
    scenario = Scenario("rooms", rooms("dense", mixed=True), [client])
    assert load_site(write_site(tmp_path, scenario, "auto")[0]).scenario().clients[0].unit == "K"
    with pytest.raises(InputError, match="a client's unit is 3"):
        Client("max", unit=3)


def site(folder, second_unit, **client):
    tables = {"sensors.a": {"unit": "W"}, "sensors.b": {"unit": second_unit}, "clients.top": client}
    return gateway.write_site(folder, names="ab", tables=tables, polls_per_slot=2)


@pytest.mark.parametrize(
    ("client", "value", "unit"),
    [
        ({"query": "sum"}, 2000, "W"),
        ({"query": "sum", "unit": "kW"}, 2, "kW"),
        ({"query": "count 0.5..1.5", "unit": "kW"}, 2, None),
        ({"query": "count 500..1500", "unit": "heaters"}, 2, "heaters"),
    ],
)
def test_a_cold_gateway_adds_watts_and_kilowatts(tmp_path, cli, client, value, unit):
    rig = gateway.Rig(path := site(tmp_path, "kW", **client))
    rig["a"].value, rig["b"].value = 1000.0, 1.0
    rig.run(20)
    answer = rig.gateway.answer("top")
    assert (answer.value, answer.unit) == (pytest.approx(value, rel=0.01), unit)
    assert (rig.warnings, cli("check", path, "--offline").status) == ("", 0)


@pytest.mark.parametrize(
    ("second_unit", "client", "cause"),
    [
        ("kWh", {"query": "sum"}, "mixes W and kWh, which cannot be converted"),
        ("kW", {"query": "max", "unit": "°C"}, "cannot be converted to °C"),
        ("kW", {"query": "state", "unit": "kW"}, "keeps each sensor's own unit"),
    ],
)
def test_units_that_cannot_be_converted_fail_the_check_but_run(
    tmp_path, cli, second_unit, client, cause
):
    outcome = cli("check", path := site(tmp_path, second_unit, **client), "--offline")
    assert outcome.status == 2
    assert cause in outcome.err
    rig = gateway.Rig(path)
    rig.run(3)
    assert "client 'top'" in rig.warnings
