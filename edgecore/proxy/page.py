"""The proxy's page and its JSON, on the gateway's own HTTP parts."""

import logging
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from importlib.resources import files
from pathlib import Path, PurePath
from types import SimpleNamespace
from typing import cast

from aiohttp import hdrs
from aiohttp.web import BaseRequest, Response

from edgecore.errors import InputError
from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.http import _MEDIA_TYPES, _PAGE_HEADERS, _json, _page_files, _refuse
from edgecore.gateway.serving.limits import Rate, RefusedError
from edgecore.gateway.serving.listener import listen
from edgecore.proxy.status import Status
from edgecore.site.serving import Limits, ServingSettings

log = logging.getLogger(__name__)

STATUSES_PER_SECOND = 20  # so that watching cannot hold up the Modbus clients
_FLAGS = {
    r"gateway\.http": "--http",
    r"serving\.token_file( or serving\.token_env)?": "--token-file",
    "the gateway": "the proxy",
}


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
            return _refuse(RefusedError(refusal.problem.error, _in_flags(refusal)).problem)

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
    status: Callable[[], Status], address: str, token_file: Path | None
) -> AsyncIterator[str]:
    """Yields the page's URL."""
    settings = ServingSettings(token_file=str(token_file) if token_file else None)
    # All that the listener asks of a dispatcher.
    host = SimpleNamespace(limits=Limits(), requests=Counter(), gateway=SimpleNamespace(warn=_warn))
    async with AsyncExitStack() as stack:
        try:
            access = HttpAccess.from_settings(address, settings, Path())
            handle = _Page(status, access).handle
            url = await stack.enter_async_context(
                listen(handle, access, cast(QueryDispatcher, host))
            )
        except InputError as error:
            raise InputError(_in_flags(error)) from None
        yield url


def _warn(_: str, message: str | None) -> None:
    if message:
        log.warning("%s", _in_flags(message))


def _in_flags(message: object) -> str:
    """The gateway's messages name the keys of a site file, and here there is none."""
    text = str(message)
    for key, flag in _FLAGS.items():
        text = re.sub(key, flag, text)
    return text
