"""Devices that serve their readings over HTTP."""

from edgecore.links.http.settings import HttpAddress
from edgecore.links.protocols import Protocol

PROTOCOL = Protocol(
    address=HttpAddress,
    link=f"{__name__}.link:HttpLink",
    quantity_keys=("value", "probe", "stamp", "cached"),
)
