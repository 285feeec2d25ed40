"""Devices behind an MQTT broker."""

from edgecore.links.mqtt.settings import MqttAddress
from edgecore.links.protocols import Protocol

PROTOCOL = Protocol(
    address=MqttAddress,
    link=f"{__name__}.link:MqttLink",
    quantity_keys=("value", "probe", "topic", "reply", "stamp", "cached"),
)
