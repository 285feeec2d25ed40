"""Everything that the gateway's clients see: HTTP, MQTT, the page, the metrics and the outputs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import copy_context
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.gateway.history import History
from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.limits import IS_OWN_WORK
from edgecore.gateway.serving.outputs import OutputFeed
from edgecore.gateway.serving.topics import MAX_TOPIC_LENGTH, Topics, is_publishable
from edgecore.gateway.view import GatewayView
from edgecore.outputs.delivery import Delivery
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
        keys = ("home_assistant", "home_assistant_points", "publish_points")
        places += [f"serving.{key}" for key in keys if getattr(settings, key)]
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
    outputs: Sequence[Delivery] = (),
    history: History | None = None,
) -> AsyncIterator[str | None]:
    """Serves `gateway` on the address `http` and the connection `mqtt`; yields the page's URL.

    Enter it before `mqtt` connects, so that the last will is set, and leave it before `mqtt`
    closes. Relative paths in `settings` count from `folder`.
    """
    clients = clients or {}
    found = problems(settings, http=http, clients=clients, has_mqtt=mqtt is not None, folder=folder)
    if found:
        raise InputError("\n".join(found))
    dispatcher = QueryDispatcher(gateway, settings.limits, outputs)
    async with AsyncExitStack() as stack:
        stack.callback(gateway.listen(dispatcher.slot_finished))
        for output in outputs:
            feed = OutputFeed(dispatcher, output)
            stack.callback(feed.close)
            stack.callback(gateway.listen(feed.slot_finished))
            _run_beside(stack, dispatcher, f"outputs.{output.name}", feed.run)
        if mqtt is not None:
            _start_mqtt(stack, dispatcher, mqtt, settings, clients)
        access = None if http is None else HttpAccess.from_settings(http, settings, folder)
        history = history or History()
        yield await _start_http(stack, dispatcher, access, clients, history) if access else None


async def _start_http(
    stack: AsyncExitStack,
    dispatcher: QueryDispatcher,
    access: HttpAccess,
    clients: Mapping[str, ClientServing],
    history: History,
) -> str:
    # Imported late, so that merely reading a site file loads no web server.
    from edgecore.gateway.serving.http import HttpService
    from edgecore.gateway.serving.listener import listen
    from edgecore.gateway.serving.look_back import LookBack
    from edgecore.gateway.serving.metrics import Metrics
    from edgecore.gateway.serving.page_history import PageHistory

    recent, metrics = PageHistory(dispatcher, clients), Metrics(dispatcher)
    look_back = LookBack(dispatcher, history)
    for part in (recent, look_back, metrics):
        stack.callback(dispatcher.gateway.listen(part.slot_finished))
    _run_beside(stack, dispatcher, "the page's recent slots", recent.record_answers)
    _run_beside(stack, dispatcher, "noting the page's history", look_back.keep_noting)
    service = HttpService(dispatcher, recent, look_back, metrics, access)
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
    if settings.publish_points:
        publish = partial(service.keep_publishing_points, parse_duration(settings.publish_points))
        _run_beside(stack, dispatcher, "publishing the points", publish)
    if watched := [name for name, client in clients.items() if client.alert]:
        alerts = AlertPublisher(dispatcher.gateway, connection, topics, watched)
        stack.callback(dispatcher.gateway.listen(alerts.slot_finished))
    if settings.home_assistant or settings.home_assistant_points:
        discovery = HomeAssistant(dispatcher, connection, topics, settings, clients)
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

    context = copy_context()
    context.run(IS_OWN_WORK.set, True)
    task = asyncio.create_task(job(), context=context)
    task.add_done_callback(report)
    stack.callback(task.cancel)
