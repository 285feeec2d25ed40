"""Devices on Modbus, over TCP or a serial line."""

from edgecore.links.modbus.settings import FUNCTIONS, ModbusAddress
from edgecore.links.protocols import Protocol

PROTOCOL = Protocol(
    address=ModbusAddress,
    link=f"{__name__}.link:ModbusLink",
    quantity_keys=(*FUNCTIONS, "type", "order", "bit", "scale_register"),
)
