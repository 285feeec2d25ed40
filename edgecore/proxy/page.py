"""The proxy's page and its JSON, on the gateway's own HTTP parts."""

import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.resources import files
from pathlib import Path, PurePath
from types import SimpleNamespace
from typing import cast

from aiohttp import hdrs
from aiohttp.web import BaseRequest, Response

from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.http import _MEDIA_TYPES, _PAGE_HEADERS, _json, _page_files, _refuse
from edgecore.gateway.serving.limits import Rate, RefusedError
from edgecore.gateway.serving.listener import listen
from edgecore.proxy.status import Status
from edgecore.site.serving import ServingSettings

log = logging.getLogger(__name__)

STATUSES_PER_SECOND = 20  # so that watching cannot hold up the Modbus clients


class _Page:
    def __init__(self, status: Callable[[], Status], access: HttpAccess) -> None:
        self._status, self._access = status, access
        self._rate = Rate(STATUSES_PER_SECOND)
        self._files = _page_files() | {
            f"/static/{file.name}": (_MEDIA_TYPES[PurePath(file.name).suffix], file.read_bytes())
            for file in (files(__package__) / "static").iterdir()
        }
        self._files["/"] = self._files.pop("/static/proxy.html")

    async def handle(self, request: BaseRequest) -> Response:
        try:
            return self._respond(request)
        except RefusedError as refusal:
            return _refuse(refusal.problem)

    def _respond(self, request: BaseRequest) -> Response:
        if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
            raise RefusedError("method_not_allowed", "use GET")
        if request.path in self._files:
            kind, body = self._files[request.path]
            return Response(body=body, content_type=kind, charset="utf-8", headers=_PAGE_HEADERS)
        headers = request.headers
        self._access.check(headers.get(hdrs.HOST, ""), headers.get(hdrs.AUTHORIZATION, ""))
        if request.path != "/status":
            raise RefusedError("not_found", "no such route: use / or /status")
        if not self._rate.allows():
            raise RefusedError("too_fast", f"ask at most {STATUSES_PER_SECOND} times a second")
        return _json(self._status())


@asynccontextmanager
async def serving_page(
    status: Callable[[], Status], address: str, settings: ServingSettings, folder: Path
) -> AsyncIterator[str]:
    """Yields the page's URL."""
    access = HttpAccess.from_settings(address, settings, folder)
    # All that the listener asks of a dispatcher.
    host = SimpleNamespace(
        limits=settings.limits, requests=Counter(), gateway=SimpleNamespace(warn=_warn)
    )
    async with listen(_Page(status, access).handle, access, cast(QueryDispatcher, host)) as url:
        yield url


def _warn(_: str, message: str | None) -> None:
    if message:
        log.warning("%s", message.replace("gateway.http", "the proxy's page"))
