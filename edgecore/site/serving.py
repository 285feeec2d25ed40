"""The site file's `[serving]` and `[outputs]`, and the keys that serving adds to each client."""

import math
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct

from edgecore.errors import InputError
from edgecore.links.settings import check_wait
from edgecore.outputs.kinds import outputs_table

if TYPE_CHECKING:
    OutputTables = Struct
else:
    OutputTables = outputs_table()


class Limits(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What clients may ask of the gateway. A request past a limit is refused at once."""

    message_bytes: Annotated[
        int, Meta(ge=64, le=65536, description="The largest URL or MQTT query.")
    ] = 4096
    requests_per_second: Annotated[
        float, Meta(gt=0, description="For each HTTP address and route, and for all of MQTT.")
    ] = 2000.0
    one_offs_per_second: Annotated[
        float, Meta(gt=0, description="One-off queries a second that need a fresh computation.")
    ] = 50.0
    connections: Annotated[int, Meta(ge=1, description="HTTP connections open at once.")] = 128


class ServingSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How clients reach the gateway."""

    token_env: (
        Annotated[str, Meta(description="The environment variable that holds the HTTP token.")]
        | None
    ) = None
    token_file: Annotated[str, Meta(description="The file that holds the HTTP token.")] | None = (
        None
    )
    cert_file: (
        Annotated[str, Meta(description="A PEM certificate. With it, the gateway serves HTTPS.")]
        | None
    ) = None
    key_file: (
        Annotated[str, Meta(description="The certificate's key, unless cert_file holds it too.")]
        | None
    ) = None
    prefix: Annotated[
        str,
        Meta(max_length=100, description="The MQTT topic under which the gateway serves clients."),
    ] = "edgecore"
    home_assistant: Annotated[
        bool, Meta(description="Announce every client's answer to Home Assistant.")
    ] = False
    home_assistant_points: Annotated[
        bool, Meta(description="Announce every point to Home Assistant.")
    ] = False
    publish_points: Annotated[
        str | None, Meta(description='Publish every point over MQTT this often, such as "10s".')
    ] = None
    discovery_prefix: Annotated[
        str,
        Meta(
            max_length=100, description="The topic that Home Assistant watches for announcements."
        ),
    ] = "homeassistant"
    limits: Limits = Limits()

    def __post_init__(self) -> None:
        check_wait("publish_points", self.publish_points)


class AlertSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An alert for a high answer if `on` is above `off`, and for a low one if it is below."""

    on: Annotated[float, Meta(description="The answer at which it turns on.")]
    off: Annotated[float, Meta(description="The answer at which it turns off again.")]

    def __post_init__(self) -> None:
        if not 0 < abs(self.on - self.off) < math.inf:
            raise InputError("`on` and `off` must be two numbers, or the alert would flap")


class ClientServing(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How one client's answers are delivered and shown."""

    publish: Annotated[
        bool, Meta(description="Publish the answer over MQTT on the query's own schedule.")
    ] = False
    unit: Annotated[
        str,
        Meta(max_length=32, description="The unit to convert to. Left out: the first sensor's."),
    ] = ""
    device_class: Annotated[
        Annotated[str, Meta(pattern="^[a-z0-9_]{1,64}$")] | None,
        Meta(description="Home Assistant's kind of sensor. Left out: from the unit, if it tells."),
    ] = None
    alert: Annotated[
        AlertSettings | None, Meta(description="{ on, off }: the answers at which it turns.")
    ] = None
