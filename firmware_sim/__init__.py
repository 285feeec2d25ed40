"""Simulated sensor devices that speak real MQTT, Modbus, HTTP and BACnet/IP."""

from .device import Behaviour
from .fleet import Fleet
from .timed_bus import TimedBus
from .wires import Dongle, SerialLine

__all__ = ["Behaviour", "Dongle", "Fleet", "SerialLine", "TimedBus"]
