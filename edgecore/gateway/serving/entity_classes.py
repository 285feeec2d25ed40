"""The unit, device class and state class under which Home Assistant files an answer."""

from collections.abc import Sequence

from edgecore import InputError, Query
from edgecore.gateway.view import LiveAnswer, SensorStatus
from edgecore.site.serving import ClientServing

_ENERGY_UNITS = ("Wh", "kWh", "MWh", "GWh", "MJ", "GJ")
_DEVICE_CLASSES = {
    **dict.fromkeys(("°C", "°F", "K"), "temperature"),
    **dict.fromkeys(("Pa", "hPa", "kPa", "mbar", "bar", "psi"), "pressure"),
    **dict.fromkeys(("W", "kW"), "power"),
    **dict.fromkeys(("V", "mV"), "voltage"),
    **dict.fromkeys(("A", "mA"), "current"),
    "Hz": "frequency",
    "lx": "illuminance",
}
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


def _classes(unit: str | None, nature: str | None, device_class: str | None) -> dict[str, str]:
    is_energy = unit in _ENERGY_UNITS
    is_counter = nature == "counter" or (is_energy and nature is None and not device_class)
    implied = "energy" if is_energy and is_counter else _DEVICE_CLASSES.get(unit or "")
    is_total = is_counter or device_class in _METERED_CLASSES
    keys = {
        "unit_of_measurement": unit,
        "device_class": device_class or implied,
        # The mean of a code means nothing, so a state gets no statistics.
        "state_class": "total_increasing" if is_total else nature != "state" and "measurement",
    }
    return {key: value for key, value in keys.items() if value}
