"""Everything that the gateway's clients see: HTTP, MQTT, the page and the metrics."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from edgecore.errors import InputError
from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.topics import MAX_TOPIC_LENGTH, Topics, is_publishable
from edgecore.gateway.view import GatewayView
from edgecore.site.serving import ClientServing, Limits, ServingSettings

if TYPE_CHECKING:
    from edgecore.links.mqtt.connection import MqttConnection

__all__ = ["ClientServing", "Limits", "ServingSettings", "problems", "serve"]

log = logging.getLogger(__name__)


def problems(
    settings: ServingSettings,
    *,
    http: str | None,
    clients: Mapping[str, ClientServing],
    has_mqtt: bool,
    folder: Path = Path(),
) -> list[str]:
    """Why `serve` would refuse these settings, each as "place: cause: cure"."""
    found = []
    if http is not None:
        try:
            HttpAccess.from_settings(http, settings, folder)
        except InputError as error:
            found.append(str(error))
    published = [name for name, client in clients.items() if client.publish]
    if not has_mqtt:
        places = [f"clients.{name}.publish" for name in published]
        places += ["serving.home_assistant"] if settings.home_assistant else []
        found += [f"{place}: this needs a broker: add an [mqtt] table" for place in places]
    prefixes = {"prefix": settings.prefix, "discovery_prefix": settings.discovery_prefix}
    found += [
        f"serving.{key}: {prefix!r} is not a topic: write one without +, #, a leading $ "
        "or a trailing /"
        for key, prefix in prefixes.items()
        if not is_publishable(prefix) or prefix.endswith("/")
    ]
    found += [
        f"clients.{name}.{'publish' if name in published else 'alert'}: its topic would be over "
        f"{MAX_TOPIC_LENGTH} characters: shorten the client's name"
        for name, client in clients.items()
        if (client.publish or (client.alert and has_mqtt))
        and len(Topics(settings.prefix).answers(name)) > MAX_TOPIC_LENGTH
    ]
    return found


@asynccontextmanager
async def serve(
    gateway: GatewayView,
    settings: ServingSettings,
    *,
    http: str | None,
    mqtt: "MqttConnection | None" = None,
    clients: Mapping[str, ClientServing] | None = None,
    folder: Path = Path(),
) -> AsyncIterator[str | None]:
    """Serves `gateway` on the address `http` and the connection `mqtt`; yields the page's URL.

    Enter it before `mqtt` connects, so that the last will is set, and leave it before `mqtt`
    closes. Relative paths in `settings` count from `folder`.
    """
    clients = clients or {}
    found = problems(settings, http=http, clients=clients, has_mqtt=mqtt is not None, folder=folder)
    if found:
        raise InputError("\n".join(found))
    dispatcher = QueryDispatcher(gateway, settings.limits)
    async with AsyncExitStack() as stack:
        stack.callback(gateway.listen(dispatcher.slot_finished))
        if mqtt is not None:
            _start_mqtt(stack, dispatcher, mqtt, settings, clients)
        access = None if http is None else HttpAccess.from_settings(http, settings, folder)
        yield await _start_http(stack, dispatcher, access, clients) if access else None


async def _start_http(
    stack: AsyncExitStack,
    dispatcher: QueryDispatcher,
    access: HttpAccess,
    clients: Mapping[str, ClientServing],
) -> str:
    # Imported late, so that merely reading a site file loads no web server.
    from edgecore.gateway.serving.http import HttpService
    from edgecore.gateway.serving.listener import listen
    from edgecore.gateway.serving.metrics import Metrics
    from edgecore.gateway.serving.page_history import PageHistory

    history, metrics = PageHistory(dispatcher, clients), Metrics(dispatcher)
    stack.callback(dispatcher.gateway.listen(history.slot_finished))
    stack.callback(dispatcher.gateway.listen(metrics.slot_finished))
    _run_beside(stack, dispatcher, "the page's history", history.record_answers)
    service = HttpService(dispatcher, history, metrics, access)
    return await stack.enter_async_context(listen(service.handle, access, dispatcher))


def _start_mqtt(
    stack: AsyncExitStack,
    dispatcher: QueryDispatcher,
    connection: "MqttConnection",
    settings: ServingSettings,
    clients: Mapping[str, ClientServing],
) -> None:
    from edgecore.gateway.serving.alerts import AlertPublisher
    from edgecore.gateway.serving.home_assistant import HomeAssistant
    from edgecore.gateway.serving.mqtt import MqttService

    topics = Topics(settings.prefix)
    published = [name for name, client in clients.items() if client.publish]
    service = MqttService(dispatcher, connection, topics, published)
    service.open()
    stack.callback(service.close)
    stack.callback(dispatcher.gateway.listen(service.slot_finished))
    if watched := [name for name, client in clients.items() if client.alert]:
        alerts = AlertPublisher(dispatcher.gateway, connection, topics, watched)
        stack.callback(dispatcher.gateway.listen(alerts.slot_finished))
    if settings.home_assistant:
        discovery = HomeAssistant(
            dispatcher, connection, topics, settings.discovery_prefix, clients
        )
        stack.callback(dispatcher.gateway.listen(discovery.slot_finished))
        _run_beside(stack, dispatcher, "Home Assistant's updates", discovery.run)


def _run_beside(
    stack: AsyncExitStack,
    dispatcher: QueryDispatcher,
    what: str,
    job: Callable[[], Coroutine[None, None, None]],
) -> None:
    """Runs `job` until `stack` closes. If it fails, the gateway carries on and says so."""

    def report(task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            log.error("%s failed", what, exc_info=task.exception())
            dispatcher.gateway.warn(what, f"{what} stopped on an error: see the log, and restart")

    task = asyncio.create_task(job())
    task.add_done_callback(report)
    stack.callback(task.cancel)
