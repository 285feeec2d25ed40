"""The keys that every output has."""

from typing import Annotated

from msgspec import Meta, Struct

from edgecore.links.settings import about, check_wait


class OutputSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    estimates_every: Annotated[str, about("The time between looks at the estimates.")] = "10s"
    heartbeat: Annotated[str, about("An unchanged point is sent again after this long.")] = "1min"
    megabytes: Annotated[
        float,
        Meta(ge=0.01, le=1e5, description="Disk space for what waits. Past it the oldest goes."),
    ] = 64.0

    def __post_init__(self) -> None:
        check_wait("estimates_every", self.estimates_every)
        check_wait("heartbeat", self.heartbeat)
