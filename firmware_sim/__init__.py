"""Simulated sensor devices that speak real MQTT, Modbus TCP and Modbus RTU."""

from .device import Behaviour
from .fleet import Fleet

__all__ = ["Behaviour", "Fleet"]
