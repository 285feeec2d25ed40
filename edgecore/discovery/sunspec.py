"""Finds a SunSpec device's points by walking its chain of models.

After the marker "SunS", each model starts with its id and its length. A common model names a
device, and the models up to the next one belong to it.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from edgecore.discovery.bus_probe import BusProbe, NoReplyError
from edgecore.discovery.sunspec_models import ModelPoints, Point, end_of, model_points
from edgecore.links.modbus.registers import LARGEST_POWER, bit_pattern, decode

USUAL_BASE, *OTHER_BASES = 40_000, 0, 50_000
_MARKER = list(struct.unpack(">2H", b"SunS"))
_COMMON = 1
_ENDS = (0xFFFF, 0, None)  # the standard's; and those of devices that end with zeros or a refusal
_MOST_MODELS = 100
_MAKER_AND_MODEL, _SERIAL = (slice(2, 18), slice(18, 34)), slice(50, 66)
# An inverter may call it not implemented at night, though every model must have it.
_ALWAYS_KEPT = "power"


@dataclass
class SunSpecDevice:
    """All that one unit's chain holds."""

    role: str = ""
    title: str = ""  # its maker and model
    serial: str = ""
    quantities: dict[str, dict[str, Any]] = field(default_factory=dict)
    not_implemented: list[str] = field(default_factory=list)
    other_models: list[int] = field(default_factory=list)
    broke_off_at: int | None = None  # the register from which it gave no reply


async def has_marker(probe: BusProbe, unit: int, base: int, tries: int) -> bool:
    return await probe.holding(unit, base, 2, tries) == _MARKER


async def read_chain(probe: BusProbe, unit: int, base: int) -> SunSpecDevice:
    device, start = SunSpecDevice(), base + len(_MARKER)
    roles: list[str] = []  # of the main models so far
    own_roles: set[str] = set()  # of those since the last common model
    prefix = ""
    try:
        for _ in range(_MOST_MODELS):
            model, length = await probe.holding(unit, start, 2)
            if model is None or model in _ENDS or length is None:
                break
            known = model_points(model, length)
            if model == _COMMON:
                own_roles = set()
                if not device.title:
                    _name(device, await probe.holding(unit, start, min(length + 2, _SERIAL.stop)))
            elif not (known and known.points) or (known.is_main and known.role in own_roles):
                device.other_models.append(model)  # or the same readings in another form
            else:
                if known.is_main:
                    own_roles.add(known.role)
                    roles.append(known.role)
                    prefix = _prefix(roles)
                words = await probe.holding(unit, start, max(map(end_of, known.points)))
                _add_points(device, known, prefix, start, words)
            start += 2 + length
    except NoReplyError:
        device.broke_off_at = start
    return device


def _prefix(roles: Sequence[str]) -> str:
    """The first device's points have plain names. A meter behind it has meter_power."""
    count = roles.count(roles[-1])
    return "" if len(roles) == 1 else f"{roles[-1]}{count if count > 1 else ''}_"


def _text(words: Sequence[int | None]) -> str:
    content = b"".join((word or 0).to_bytes(2) for word in words)
    return content.partition(b"\0")[0].decode("utf-8", "ignore").strip()


def _name(device: SunSpecDevice, words: Sequence[int | None]) -> None:
    device.title = " ".join(_text(words[part]) for part in _MAKER_AND_MODEL).strip()
    device.serial = _text(words[_SERIAL])


def _is_implemented(point: Point, own: Sequence[int], factor: int) -> bool:
    return (
        bit_pattern(own, "ABCD") != point.storage.not_implemented
        and math.isfinite(decode(own, point.storage.type, "ABCD"))
        and abs(decode([factor], "int16", "ABCD")) <= LARGEST_POWER
    )


def _add_points(
    device: SunSpecDevice, model: ModelPoints, prefix: str, start: int, words: Sequence[int | None]
) -> None:
    device.role = device.role or model.role
    for point in model.points:
        name = prefix + point.name
        while name in device.quantities:  # a model that comes twice
            name += "_2"
        own = [w for w in words[point.offset :][: point.storage.width] if w is not None]
        factor = 0 if point.scale_offset is None else words[point.scale_offset]
        if (
            factor is not None
            and len(own) == point.storage.width
            and (point.name == _ALWAYS_KEPT or _is_implemented(point, own, factor))
        ):
            device.quantities[name] = _keys(point, start)
        else:
            device.not_implemented.append(name)


def _keys(point: Point, start: int) -> dict[str, Any]:
    pattern = point.storage.not_implemented
    keys = {
        "holding_register": start + point.offset,
        "type": point.storage.type,
        "scale_register": None if point.scale_offset is None else start + point.scale_offset,
        # TOML's integers are signed, and `invalid` matches a pattern in either spelling.
        "invalid": None if pattern is None else [-1 if pattern >> 63 else pattern],
        "unit": point.unit or None,
        "nature": point.nature,
    }
    return {key: value for key, value in keys.items() if value is not None}
