"""Tries the unit addresses that the user gives on a Modbus bus, and groups the like devices."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from edgecore.discovery import sunspec
from edgecore.discovery.addresses import ModbusArgument, checked_address
from edgecore.discovery.bus_probe import BusDownError, BusProbe, NoReplyError, open_probe
from edgecore.discovery.families import DeviceKind, Family, Findings
from edgecore.discovery.quantities import plain_name
from edgecore.errors import InputError, first_few, unknown_name
from edgecore.links.modbus.settings import FUNCTIONS, ModbusAddress
from edgecore.site.templates.repeats import range_text, repeat_items
from edgecore.site.templates.shipped import shipped_templates

# Eastron's meters name their model in one register. Older ones hold 0 there.
_METER_CODE, _EASTRON_METERS = 0xFC02, {0x20: "sdm120", 0x70: "sdm630"}
_EASTRON_FREQUENCY, _MAINS_HERTZ = {"input_register": 0x46, "type": "float32"}, (45, 65)
_NAMES_LISTED = 20


@dataclass
class UnitScan:
    """The units of one bus to try, and what to look for. With neither, each is asked what it is."""

    bus: dict[str, Any]
    units: list[int]
    name: str | None
    is_range: bool
    template: str | None
    quantities: dict[str, dict[str, Any]] = field(default_factory=dict)
    arguments: list[ModbusArgument] = field(default_factory=list, compare=False)

    @property
    def is_optional(self) -> bool:
        """A bare address that is not recognised stands for its first input register."""
        return not (self.is_range or self.template)


class _LeftOutError(Exception):
    """The unit answers, but gives nothing to keep."""


def wants_scan(argument: ModbusArgument) -> bool:
    is_bare = not (argument.own or argument.label)
    return is_bare or isinstance(argument.shared.get("unit"), str) or "template" in argument.shared


def scans_of(arguments: Sequence[ModbusArgument]) -> list[UnitScan]:
    """Arguments that name registers of the same units make one scan."""
    scans: dict[str, UnitScan] = {}
    for argument in arguments:
        try:
            scan = _scan_of(argument)
        except InputError as error:
            raise InputError(f"--modbus {argument.text}: {error}") from None
        for unit in scan.units:
            checked_address(argument, scan.bus | {"unit": unit} | _first_register(scan))
        same = repr([sorted(scan.bus.items()), scan.units, scan.name, scan.template])
        first = scans.setdefault(same + str(bool(scan.quantities)), scan)
        for name, keys in scan.quantities.items():
            if first.quantities.setdefault(name, keys) != keys:
                raise InputError(f"--modbus {argument.text}: another is named {name!r}: rename one")
        first.arguments.append(argument)
    return list(scans.values())


def _scan_of(argument: ModbusArgument) -> UnitScan:
    bus = dict(argument.shared)
    given, template = bus.pop("unit", 1), bus.pop("template", None)
    try:
        units = sorted({int(each) for each in repeat_items(str(given))})
    except InputError:
        raise InputError("write `unit` as one address or a range, such as 1-40 or 1-8,12") from None
    scan = UnitScan(bus, units, argument.device or None, isinstance(given, str), template)
    if template is not None and template not in shipped_templates():
        raise unknown_name("template", str(template), shipped_templates())
    if template and (argument.label or argument.own.keys() & FUNCTIONS):
        raise InputError("a template names its own quantities and registers: give neither")
    if template:
        scan.bus |= argument.own  # such as `order`
    elif argument.own or argument.label:
        keys = argument.register_keys
        address = checked_address(argument, bus | keys)
        scan.quantities[plain_name(argument.label) or f"register_{address.register}"] = keys
    return scan


def _first_register(scan: UnitScan) -> dict[str, Any]:
    return next(iter(scan.quantities.values()), {"input_register": 0})


async def try_units(scan: UnitScan) -> Findings:
    """Raises an `InputError` if a scan that is not optional finds nothing."""
    families: dict[str, Family] = {}
    left_out: dict[str, list[int]] = defaultdict(list)
    silent: dict[int, str] = {}
    serials: dict[str, int] = {}
    try:
        async with open_probe(scan.bus) as probe:
            for unit in scan.units:
                try:
                    kind, serial = await _kind_of(probe, unit, scan)
                except NoReplyError as error:
                    silent[unit] = str(error)
                except _LeftOutError as error:
                    left_out[str(error)].append(unit)
                else:
                    same = repr([kind.title, kind.quantities])
                    # Many a device on a network answers to every unit address.
                    if serial and (first := serials.setdefault(same + serial, unit)) != unit:
                        left_out[f"the same device as unit {first}"].append(unit)
                        continue
                    family = Family(kind, scan.bus, scan.name, scan.is_range)
                    families.setdefault(same, family).units.append(unit)
    except BusDownError as error:
        if not scan.is_optional:
            raise InputError(f"--modbus {error}") from None
    notes = [f"{_units(units)} of {scan.bus['url']}: {why}" for why, units in left_out.items()]
    if not (families or scan.is_optional):
        raise InputError(f"--modbus: nothing is written. {_why_nothing(scan, notes, silent)}")
    if silent:
        notes.append(f"{_units([*silent])} of {scan.bus['url']}: no reply")
    return Findings([*families.values()], notes if families else [])


def _units(units: Sequence[int]) -> str:
    return f"unit{'s' * (len(units) > 1)} {range_text(units)}"


def _why_nothing(scan: UnitScan, notes: list[str], silent: dict[int, str]) -> str:
    if notes:
        return f"Left out, {'; '.join(notes)}"
    return (
        f"None of {_units(scan.units)} of {scan.bus['url']} answers ({silent[scan.units[0]]}): "
        "check the range, `baud` and `parity`, or wait longer, as in &timeout=2s"
    )


async def _kind_of(probe: BusProbe, unit: int, scan: UnitScan) -> tuple[DeviceKind, str]:
    """With its serial number, if it tells one."""
    if scan.template:
        kind = _shipped(scan.template)
        keys = {**shipped_templates()[scan.template]["modbus"], **kind.quantities["power"]}
        address = {k: v for k, v in keys.items() if k in ModbusAddress.__struct_fields__}
        del address["unit"]  # the quantity's, and not the address's
        if math.isnan((await probe.numbers(unit, [address]))[0]):
            raise _LeftOutError(f"the power of an {scan.template} is refused")
        return kind, ""
    if not scan.quantities:
        return await _identify(probe, unit)
    numbers = await probe.numbers(unit, [*scan.quantities.values()])
    pairs = zip(scan.quantities.items(), numbers, strict=True)
    if not (given := {name: keys for (name, keys), number in pairs if not math.isnan(number)}):
        raise _LeftOutError("the registers are refused, or hold no number")
    return DeviceKind("device", "", given), ""


def _shipped(name: str) -> DeviceKind:
    return DeviceKind("meter", name.upper(), shipped_templates()[name]["quantities"], name)


async def _identify(probe: BusProbe, unit: int) -> tuple[DeviceKind, str]:
    """Some devices ignore a register that they lack, so two are tried before a unit is given up."""
    try:
        is_sunspec, is_there = await sunspec.has_marker(probe, unit, sunspec.USUAL_BASE, 1), True
    except NoReplyError:
        is_sunspec = is_there = False
    if is_sunspec:
        return _sunspec_kind(await sunspec.read_chain(probe, unit, sunspec.USUAL_BASE))
    hertz, code = math.nan, None
    try:
        (hertz,) = await probe.numbers(unit, [_EASTRON_FREQUENCY], 2 if is_there else 1)
    except NoReplyError:
        if not is_there:
            raise
    if is_meter := _MAINS_HERTZ[0] < hertz < _MAINS_HERTZ[1]:
        with contextlib.suppress(NoReplyError):
            (code,) = await probe.holding(unit, _METER_CODE, 1)
    if code in _EASTRON_METERS:
        return _shipped(_EASTRON_METERS[code]), ""
    for base in [*sunspec.OTHER_BASES, *[sunspec.USUAL_BASE] * (not is_there)]:
        with contextlib.suppress(NoReplyError):
            if await sunspec.has_marker(probe, unit, base, 2):
                return _sunspec_kind(await sunspec.read_chain(probe, unit, base))
    if is_meter:
        cure = " or ".join(f"&template={name}" for name in _EASTRON_METERS.values())
        raise _LeftOutError(f"like an Eastron meter, but of no known model: if it fits, add {cure}")
    raise _LeftOutError("of no known kind: name a register, as in &input_register=0&type=int16")


def _sunspec_kind(device: sunspec.SunSpecDevice) -> tuple[DeviceKind, str]:
    notes = []
    if device.not_implemented:
        notes.append(f"Not implemented, or not now: {first_few(device.not_implemented, 60)}.")
    if device.other_models:
        notes.append(f"Models not read: {first_few(map(str, device.other_models), _NAMES_LISTED)}.")
    if device.broke_off_at is not None:
        notes.append(f"No reply from register {device.broke_off_at} on, so points may be missing.")
    if not device.quantities:
        raise _LeftOutError(" ".join(["SunSpec, with no measurement that is known.", *notes]))
    title = f"SunSpec {device.title}".strip()
    return DeviceKind(device.role, title, device.quantities, notes=tuple(notes)), device.serial
