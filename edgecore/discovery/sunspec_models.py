"""Where SunSpec's models keep their measurements. Offsets count from a model's id register.

They follow the SunSpec Alliance's definitions, as pysunspec2 1.3.7 ships them. Each also agrees
with a device's own map: SolarEdge's in nmakel/solaredge_modbus (101 to 103, 201 to 204), Fronius's
in ahpohl/libsunspec (111 to 113, 160, 211 to 214), and a register dump of a FranklinWH aGate (701
and 713). Power factors are left out, since the models do not agree on per cent or a fraction.
"""

from collections.abc import Iterator
from typing import NamedTuple

from edgecore.common.natures import Nature
from edgecore.links.modbus.settings import NumberType


class Storage(NamedTuple):
    """One of SunSpec's types of number."""

    type: NumberType
    not_implemented: int | None  # its bit pattern; a float's is NaN, which needs no `invalid`

    @property
    def width(self) -> int:
        return int(self.type[-2:]) // 16


INT16, UINT16 = Storage("int16", 0x8000), Storage("uint16", 0xFFFF)
UINT32, UINT64 = Storage("uint32", 0xFFFF_FFFF), Storage("uint64", (1 << 64) - 1)
ACC32, FLOAT32 = Storage("uint32", 0), Storage("float32", None)


class Point(NamedTuple):
    name: str
    offset: int
    storage: Storage
    scale_offset: int | None  # of its scale factor
    unit: str = ""
    nature: Nature | None = None


class ModelPoints(NamedTuple):
    role: str  # what a device with it is
    points: tuple[Point, ...]
    is_main: bool = True  # False for one that adds to an inverter


def _phases(name: str, first: int, storage: Storage, scale: int | None, unit: str) -> list[Point]:
    offsets = (first + phase * storage.width for phase in range(3))
    return [Point(f"{name}_l{n}", at, storage, scale, unit) for n, at in enumerate(offsets, 1)]


_INVERTER = (
    Point("power", 14, INT16, 15, "W"),
    Point("energy", 24, ACC32, 26, "Wh", "counter"),
    Point("current", 2, UINT16, 6, "A"),
    *_phases("current", 3, UINT16, 6, "A"),
    *_phases("voltage", 10, UINT16, 13, "V"),
    Point("frequency", 16, UINT16, 17, "Hz"),
    Point("apparent_power", 18, INT16, 19, "VA"),
    Point("reactive_power", 20, INT16, 21, "var"),
    Point("dc_current", 27, UINT16, 28, "A"),
    Point("dc_voltage", 29, UINT16, 30, "V"),
    Point("dc_power", 31, INT16, 32, "W"),
    Point("cabinet_temperature", 33, INT16, 37, "°C"),
    Point("heat_sink_temperature", 34, INT16, 37, "°C"),
    Point("operating_state", 38, UINT16, None, nature="state"),
)
_FLOAT_INVERTER = (
    Point("power", 22, FLOAT32, None, "W"),
    Point("energy", 32, FLOAT32, None, "Wh", "counter"),
    Point("current", 2, FLOAT32, None, "A"),
    *_phases("current", 4, FLOAT32, None, "A"),
    *_phases("voltage", 16, FLOAT32, None, "V"),
    Point("frequency", 24, FLOAT32, None, "Hz"),
    Point("apparent_power", 26, FLOAT32, None, "VA"),
    Point("reactive_power", 28, FLOAT32, None, "var"),
    Point("dc_current", 34, FLOAT32, None, "A"),
    Point("dc_voltage", 36, FLOAT32, None, "V"),
    Point("dc_power", 38, FLOAT32, None, "W"),
    Point("cabinet_temperature", 40, FLOAT32, None, "°C"),
    Point("heat_sink_temperature", 42, FLOAT32, None, "°C"),
    Point("operating_state", 48, UINT16, None, nature="state"),
)
_METER = (
    Point("power", 18, INT16, 22, "W"),
    *_phases("power", 19, INT16, 22, "W"),
    Point("imported_energy", 46, ACC32, 54, "Wh", "counter"),
    Point("exported_energy", 38, ACC32, 54, "Wh", "counter"),
    Point("current", 2, INT16, 6, "A"),
    *_phases("current", 3, INT16, 6, "A"),
    Point("voltage", 7, INT16, 15, "V"),
    *_phases("voltage", 8, INT16, 15, "V"),
    Point("frequency", 16, INT16, 17, "Hz"),
    Point("apparent_power", 23, INT16, 27, "VA"),
    Point("reactive_power", 28, INT16, 32, "var"),
)
_FLOAT_METER = (
    Point("power", 28, FLOAT32, None, "W"),
    *_phases("power", 30, FLOAT32, None, "W"),
    Point("imported_energy", 68, FLOAT32, None, "Wh", "counter"),
    Point("exported_energy", 60, FLOAT32, None, "Wh", "counter"),
    Point("current", 2, FLOAT32, None, "A"),
    *_phases("current", 4, FLOAT32, None, "A"),
    Point("voltage", 10, FLOAT32, None, "V"),
    *_phases("voltage", 12, FLOAT32, None, "V"),
    Point("frequency", 26, FLOAT32, None, "Hz"),
    Point("apparent_power", 36, FLOAT32, None, "VA"),
    Point("reactive_power", 44, FLOAT32, None, "var"),
)
_DER_AC = (
    Point("power", 10, INT16, 116, "W"),
    Point("exported_energy", 19, UINT64, 120, "Wh", "counter"),
    Point("imported_energy", 23, UINT64, 120, "Wh", "counter"),
    Point("current", 14, INT16, 113, "A"),
    Point("voltage", 16, UINT16, 114, "V"),
    Point("frequency", 17, UINT32, 115, "Hz"),
    Point("apparent_power", 11, INT16, 118, "VA"),
    Point("reactive_power", 12, INT16, 119, "var"),
    Point("cabinet_temperature", 36, INT16, 122, "°C"),
    Point("heat_sink_temperature", 37, INT16, 122, "°C"),
    Point("inverter_state", 4, UINT16, None, nature="state"),
)
_DER_STORAGE = (
    Point("state_of_charge", 4, UINT16, 8, "%"),
    Point("stored_energy", 3, UINT16, 7, "Wh", "level"),
)
_MODELS = {
    **dict.fromkeys((101, 102, 103), ModelPoints("inverter", _INVERTER)),
    **dict.fromkeys((111, 112, 113), ModelPoints("inverter", _FLOAT_INVERTER)),
    **dict.fromkeys((201, 202, 203, 204), ModelPoints("meter", _METER)),
    **dict.fromkeys((211, 212, 213, 214), ModelPoints("meter", _FLOAT_METER)),
    701: ModelPoints("inverter", _DER_AC),
    713: ModelPoints("battery", _DER_STORAGE, is_main=False),
}
_DC_INPUTS = 160
_FIRST_INPUT, _INPUT_LENGTH, _MOST_INPUTS = 10, 20, 64


def _dc_inputs(length: int) -> Iterator[Point]:
    count = min((length + 2 - _FIRST_INPUT) // _INPUT_LENGTH, _MOST_INPUTS)
    for number in range(1, count + 1):
        start = _FIRST_INPUT + (number - 1) * _INPUT_LENGTH
        yield Point(f"dc{number}_current", start + 9, UINT16, 2, "A")
        yield Point(f"dc{number}_voltage", start + 10, UINT16, 3, "V")
        yield Point(f"dc{number}_power", start + 11, UINT16, 4, "W")
        yield Point(f"dc{number}_energy", start + 12, ACC32, 5, "Wh", "counter")


def model_points(model: int, length: int) -> ModelPoints | None:
    """Those within the `length` that the device states, which leaves out the id and itself."""
    if model == _DC_INPUTS:
        return ModelPoints("inverter", tuple(_dc_inputs(length)), is_main=False)
    if model not in _MODELS:
        return None
    known = _MODELS[model]
    return known._replace(points=tuple(p for p in known.points if end_of(p) <= length + 2))


def end_of(point: Point) -> int:
    """The offset after the last register that it needs."""
    return max(point.offset + point.storage.width, (point.scale_offset or 0) + 1)
