"""The unit, device class and state class under which Home Assistant files an answer or a point."""

from collections.abc import Mapping, Sequence
from functools import cache

from edgecore import InputError, Query
from edgecore.common.units import conversion
from edgecore.gateway.view import LiveAnswer, LivePoint, SensorStatus
from edgecore.site.serving import ClientServing

_ENERGY_UNITS = ("Wh", "kWh", "MWh", "GWh", "MJ", "GJ")
_DEVICE_CLASSES = {
    **dict.fromkeys(("°C", "°F", "K"), "temperature"),
    **dict.fromkeys(("Pa", "hPa", "kPa", "mbar", "bar", "psi"), "pressure"),
    **dict.fromkeys(("W", "kW", "MW"), "power"),
    **dict.fromkeys(("m³/h", "L/min"), "volume_flow_rate"),
    **dict.fromkeys(("V", "mV"), "voltage"),
    **dict.fromkeys(("A", "mA"), "current"),
    "Hz": "frequency",
    "lx": "illuminance",
    "VA": "apparent_power",
    "var": "reactive_power",
    "W/m²": "irradiance",
    "dBm": "signal_strength",
}
_COUNTER_CLASSES = dict.fromkeys(_ENERGY_UNITS, "energy") | dict.fromkeys(
    ("L", "m³", "gal", "ft³", "CCF"), "volume"
)
_METERED_CLASSES = ("energy", "gas", "water")  # Home Assistant takes these only as totals
_RISE_WITH_THEIR_MEMBERS = ("sum", "mean", "max", "min", "median", "quantile")


def classes_by_quantity(
    answer: LiveAnswer, client: ClientServing, sensors: Sequence[SensorStatus]
) -> dict[str | None, dict[str, str]]:
    """The keys to announce for each quantity of `state`, or for any other answer under None."""
    by_name = {sensor.name: sensor for sensor in sensors}
    if answer.quantities is None:
        nature = _nature_of_summary(answer.query, by_name)
        return {None: _classes(client.unit or answer.unit, nature, client.device_class)}
    if Query.parse(answer.query).kind == "increase":  # an amount, which the next one replaces
        units = {name: by_name[name].unit for name in answer.quantities if name in by_name}
        return {name: _classes_of_amount(units.get(name), client) for name in answer.quantities}
    own = {name: by_name.get(name) for name in answer.quantities}
    if len({sensor.unit for sensor in own.values() if sensor and sensor.unit}) > 1:
        client = ClientServing()  # no one unit or class fits them all
    return {
        name: _classes(
            client.unit or (sensor.unit if sensor else answer.unit),
            sensor.nature if sensor else None,
            client.device_class,
        )
        for name, sensor in own.items()
    }


def classes_of_point(point: LivePoint, nature: str | None) -> dict[str, str]:
    """`nature` is the site file's. One that the readings tell may change, and spoil statistics."""
    return _classes(point.unit and _as_spelled_there(point.unit), nature, None)


def is_total(classes: Mapping[str, str]) -> bool:
    return classes.get("state_class") == "total_increasing"


@cache
def _as_spelled_there(unit: str) -> str:
    """Home Assistant refuses a device class with another spelling of its unit, such as degC."""
    known = (*_DEVICE_CLASSES, *_COUNTER_CLASSES)
    same = (each for each in known if conversion(unit, each) == (1.0, 0.0))
    return unit if unit in known else next(same, unit)


def _nature_of_summary(text: str, sensors: dict[str, SensorStatus]) -> str | None:
    query, names = Query.parse(text), list(sensors)
    if query.kind not in _RISE_WITH_THEIR_MEMBERS:
        return "level"
    try:
        natures = {sensors[names[member]].nature for member in query.members(names)}
    except InputError:  # it covers a quantity that no sensor reads
        return None
    stated = natures - {None}
    return "level" if stated - {"counter"} else next(iter(stated), None)


def _classes_of_amount(unit: str | None, client: ClientServing) -> dict[str, str]:
    keys = _classes(client.unit or unit, "counter", client.device_class)
    return {key: value for key, value in keys.items() if key != "state_class"}


def _classes(unit: str | None, nature: str | None, device_class: str | None) -> dict[str, str]:
    is_energy = unit in _ENERGY_UNITS
    is_counter = nature == "counter" or (is_energy and nature is None and not device_class)
    implied = (_COUNTER_CLASSES if is_counter else _DEVICE_CLASSES).get(unit or "")
    only_rises = is_counter or device_class in _METERED_CLASSES
    keys = {
        "unit_of_measurement": unit,
        "device_class": device_class or implied,
        # The mean of a code means nothing, so a state gets no statistics.
        "state_class": "total_increasing" if only_rises else nature != "state" and "measurement",
    }
    return {key: value for key, value in keys.items() if value}
