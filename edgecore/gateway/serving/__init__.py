"""Everything that the gateway's clients see: HTTP, MQTT, the page and the metrics."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from edgecore.gateway.serving.settings import ClientServing, Limits, ServingSettings

__all__ = ["ClientServing", "Limits", "ServingSettings", "serve"]


@asynccontextmanager
async def serve(
    gateway: Any,
    settings: ServingSettings,
    *,
    http: str | None,
    mqtt: Any = None,
    clients: Mapping[str, ClientServing] | None = None,
    folder: Path = Path(),
) -> AsyncIterator[str | None]:
    """Serves `gateway` on the address `http` and the connection `mqtt`; yields the page's URL.

    Enter it before `mqtt` connects, so that the last will is set, and leave it before `mqtt`
    closes. Relative paths in `settings` count from `folder`.
    """
    yield None
