"""The `[sensors]` and `[devices]` tables, and the one list of devices that they come to."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, TypeVar, cast

import msgspec
from msgspec import Meta, Struct, field

from edgecore.common.durations import parse_duration
from edgecore.common.natures import Nature, nature_of_unit
from edgecore.common.tables import Place, Problem, convert, is_reported
from edgecore.errors import InputError
from edgecore.links.devices import LARGEST_READING, Device, Sensor
from edgecore.links.protocols import protocols
from edgecore.links.settings import Address, about

T = TypeVar("T", bound=Struct)

_Name = Annotated[str, Meta(min_length=1)]
_Cost = Annotated[float, Meta(gt=0, description="What a poll takes from the allowance.")]


class _Keys(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The keys that sensors, quantities and devices all have."""

    invalid: Annotated[tuple[int | float, ...], about("Error values, which are lost polls.")] = ()
    stale_after: Annotated[
        str | None, about("The age at which a reading is stale. Left out: automatic.")
    ] = None
    was: Annotated[_Name | None, about("Its old name, so that what is known of it is kept.")] = None
    enabled: Annotated[bool, about("False: never read it, and estimate it from the others.")] = True
    ignore_stuck: Annotated[
        bool | None, about("True: set a stuck reading aside. Left out: flag it, but believe it.")
    ] = None
    max_age: Annotated[
        str | None, about("The longest time between two readings, whatever the policy.")
    ] = None
    within: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        about("The error that is good enough for `each`. Polls are saved below it."),
    ] = None


class QuantitySettings(_Keys, frozen=True, kw_only=True):
    """One quantity of a device."""

    unit: Annotated[str, Meta(max_length=32, description="The unit of its readings.")] = ""
    valid: Annotated[
        tuple[float, float] | None, about("[low, high]: a reading outside is a lost poll.")
    ] = None
    nature: Annotated[
        Nature | None, about("How it moves. Left out: told from the unit and the readings.")
    ] = None
    when_silent: Annotated[
        float | None, about("Its value while its device is offline or sends no value.")
    ] = None

    def __post_init__(self) -> None:
        if self.valid and not self.valid[0] < self.valid[1]:
            raise InputError(f"`valid` is {list(self.valid)}: write [low, high], the lower first")
        if abs(self.when_silent or 0) > LARGEST_READING:
            raise InputError(f"`when_silent` is {self.when_silent:g}: write a number within ±1e30")


def _extend(base: type[T], name: str, keys: Iterable[tuple[str, Any]]) -> type[T]:
    """`base` with more keys, each None unless it is given."""
    fields = [(key, hint | None, None) for key, hint in keys]
    namespace = {"__doc__": base.__doc__}
    extended = msgspec.defstruct(
        name, fields, bases=(base,), module=__name__, namespace=namespace, frozen=True, kw_only=True
    )
    return cast(type[T], extended)


def _address_keys(protocol: str) -> dict[str, Any]:
    return {each.name: each.type for each in msgspec.structs.fields(protocols()[protocol].address)}


def _with_sensor_addresses(table: type[T]) -> type[T]:
    keys = ((name, each.address) for name, each in protocols().items())
    return _extend(table, table.__name__, keys)


def _with_device_addresses(table: type[T]) -> type[T]:
    """A device's address is checked as a whole only once a quantity's keys are laid over it."""

    class Part(Struct, frozen=True, forbid_unknown_fields=True):
        """A device's address. A key that a quantity may set is a default for all of them."""

    parts = {
        name: _extend(Part, f"{name.title()}Device", _address_keys(name).items())
        for name in protocols()
    }
    return _extend(table, table.__name__, parts.items())


@cache
def quantity_table(protocol: str) -> type[QuantitySettings]:
    hints, keys = _address_keys(protocol), ("scale", "offset", *protocols()[protocol].quantity_keys)
    return _extend(QuantitySettings, f"{protocol.title()}Quantity", ((k, hints[k]) for k in keys))


@cache
def any_quantity_table() -> type[QuantitySettings]:
    """With the keys of every protocol, for a quantity whose own is not known."""
    fields = (each for name in protocols() for each in msgspec.structs.fields(quantity_table(name)))
    keys = {f.name: f.type for f in fields if f.name not in QuantitySettings.__struct_fields__}
    return _extend(QuantitySettings, "AnyQuantity", keys.items())


def _protocol_of(table: Struct) -> str | None:
    given = [name for name in protocols() if getattr(table, name) is not None]
    if len(given) > 1:
        raise InputError(f"keep only one of `{'` and `'.join(given)}`")
    return given[0] if given else None


@_with_sensor_addresses
class SensorSettings(QuantitySettings, frozen=True, kw_only=True):
    """A device with one sensor, and one address under its protocol's name."""

    cost: _Cost = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _protocol_of(self)

    @property
    def address(self) -> Address | None:
        protocol = _protocol_of(self)
        return getattr(self, protocol) if protocol else None


@_with_device_addresses
class TemplateSettings(_Keys, frozen=True, kw_only=True):
    """Keys that like devices share."""

    template: Annotated[
        str | None, about("The template whose keys it starts from: the file's own, or shipped.")
    ] = None
    points: Annotated[str | None, about("A CSV file with a row for each quantity.")] = None
    quantities: Annotated[
        dict[str, dict[str, Any]], about("Each is a sensor, named DEVICE.QUANTITY.")
    ] = field(default_factory=dict)
    cost: _Cost = 1.0


class DeviceSettings(TemplateSettings, frozen=True, kw_only=True):
    """A device whose one poll returns all its quantities."""

    # A site holds its devices expanded, and so without this key, `template` and `points`.
    repeat: Annotated[
        str | tuple[int | str, ...] | None,
        about(
            'A range such as "1-40", or a list: a device for each, which takes the place of {n}.'
        ),
    ] = None

    def __post_init__(self) -> None:
        _protocol_of(self)
        if not self.quantities:
            raise InputError("add what it measures, such as quantities.temperature = { … }")


def list_devices(
    sensors: Mapping[str, SensorSettings], devices: Mapping[str, DeviceSettings]
) -> tuple[tuple[Device, ...], list[Problem]]:
    """The good parts of the tables as devices, and what is wrong with the rest."""
    problems: list[Problem] = []
    listed = []
    for name, table in sensors.items():
        was = (table.was,) if table.was else ()
        sensor = _sensor(name, table, table.address, was, ("sensors", name), problems)
        listed.append(Device(name, (sensor,), _protocol_of(table), table.cost, table.was))
    for name, device in devices.items():
        if name in sensors:
            problems.append(Problem(("devices", name), "[sensors] has this name too: rename one"))
        elif own := tuple(_quantities(name, device, problems)):
            listed.append(Device(name, own, _protocol_of(device), device.cost, device.was))
    problems += _name_problems(listed)
    return _without_names_in_use(listed), problems


def _seconds(table: _Keys, key: str, place: Place, problems: list[Problem]) -> float | None:
    text = getattr(table, key)
    try:
        if text is not None and not parse_duration(text):
            raise InputError(f"got {text!r}: it must be longer than zero")
        return None if text is None else parse_duration(text)
    except InputError as error:
        problems.append(Problem((*place, key), str(error)))
        return None


def _sensor(
    name: str,
    table: QuantitySettings,
    address: Address | None,
    was: tuple[str, ...],
    place: Place,
    problems: list[Problem],
) -> Sensor:
    implied = address.implied_nature if address else None
    return Sensor(
        name,
        address,
        unit=table.unit,
        valid=table.valid,
        invalid=table.invalid,
        stale_after=_seconds(table, "stale_after", place, problems),
        was=was,
        enabled=table.enabled,
        nature=table.nature or nature_of_unit(table.unit) or implied,
        ignore_stuck=bool(table.ignore_stuck),
        when_silent=table.when_silent,
        max_age=_seconds(table, "max_age", place, problems),
        within=table.within,
    )


def _quantities(name: str, device: DeviceSettings, problems: list[Problem]) -> Iterator[Sensor]:
    protocol = _protocol_of(device)
    stale_after = _seconds(device, "stale_after", ("devices", name), problems)
    max_age = _seconds(device, "max_age", ("devices", name), problems)
    refusals: dict[str, list[Place]] = {}
    for quantity, keys in device.quantities.items():
        place, found = ("devices", name, "quantities", quantity), list[Problem]()
        kind = quantity_table(protocol) if protocol else QuantitySettings
        table = convert(keys if protocol else _without_address_keys(keys), kind, place, found)
        problems += found
        table, address = table or kind(), None
        if not quantity.strip():
            problems.append(Problem(place, "give the quantity a name"))
        try:
            if protocol and not is_reported(place, found):
                address = _address(protocol, getattr(device, protocol), table, quantity)
        except InputError as error:
            refusals.setdefault(str(error), []).append(place)
        was = _former_names(name, device, quantity, table.was)
        sensor = _sensor(f"{name}.{quantity}", table, address, was, place, problems)
        ignore_stuck = device.ignore_stuck if table.ignore_stuck is None else table.ignore_stuck
        yield replace(
            sensor,
            quantity=quantity,
            invalid=device.invalid + sensor.invalid,
            stale_after=sensor.stale_after or stale_after,
            enabled=device.enabled and sensor.enabled,
            ignore_stuck=bool(ignore_stuck),
            max_age=sensor.max_age or max_age,
            within=sensor.within or device.within,
        )
    for message, places in refusals.items():
        is_common = len(places) == len(device.quantities) > 1
        problems += (Problem(each, message) for each in ([places[0][:2]] if is_common else places))


def _without_address_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """While a device has no address, these cannot be judged."""
    known = set(any_quantity_table().__struct_fields__) - set(QuantitySettings.__struct_fields__)
    return {key: value for key, value in keys.items() if key not in known}


def _address(protocol: str, device_part: Struct, table: QuantitySettings, quantity: str) -> Address:
    keys: dict[str, Any] = {"value": quantity} if "value" in table.__struct_fields__ else {}
    own = set(table.__struct_fields__).difference(QuantitySettings.__struct_fields__)
    for part, names in ((device_part, device_part.__struct_fields__), (table, own)):
        keys |= {key: value for key in names if (value := getattr(part, key)) is not None}
    address = protocols()[protocol].address
    for key in _required_keys(address).difference(keys):
        raise InputError(f"add the key `{key}`")
    return address(**keys)


@cache
def _required_keys(address: type[Address]) -> set[str]:
    return {each.name for each in msgspec.structs.fields(address) if each.required}


def _former_names(
    name: str, device: DeviceSettings, quantity: str, was: str | None
) -> tuple[str, ...]:
    """A quantity's `was` may be its old name in the device, or a sensor's whole old name."""
    devices, quantities = [*filter(None, [device.was]), name], [*filter(None, [was]), quantity]
    names = [f"{each}.{other}" for other in quantities for each in devices][:-1]
    return (*names, *filter(None, [was, device.was if len(device.quantities) == 1 else None]))


def _name_problems(devices: list[Device]) -> Iterator[Problem]:
    names = {device.name for device in devices}
    sensors: set[str] = set()
    for device in devices:
        for sensor in device.sensors:
            if sensor.name in sensors:
                yield Problem(device.place, f"two sensors are named {sensor.name!r}: rename one")
            sensors.add(sensor.name)
    renamed_devices = [(each, each.was, names) for each in devices if each.was]
    renamed_sensors = [
        (device, sensor.was[0], sensors)
        for device in devices
        for sensor in device.sensors
        if sensor.was
    ]
    problems = {}
    for renamed in (renamed_sensors, renamed_devices):
        claimed: set[str] = set()
        for device, old, in_use in renamed:
            if old in in_use:
                problems[device.place] = f"`was` names {old!r}, which is still in use: remove `was`"
            elif old in claimed:
                problems[device.place] = f"another has `was` for {old!r} too: keep one"
            claimed.add(old)
    yield from (Problem(place, message) for place, message in problems.items())


def _without_names_in_use(devices: list[Device]) -> tuple[Device, ...]:
    """So that a renamed sensor can never take what is known of another."""
    in_use = {sensor.name for device in devices for sensor in device.sensors}

    def pruned(sensor: Sensor) -> Sensor:
        return replace(sensor, was=tuple(name for name in sensor.was if name not in in_use))

    return tuple(
        replace(each, sensors=tuple(map(pruned, each.sensors)))
        if any(s.was for s in each.sensors)
        else each
        for each in devices
    )
