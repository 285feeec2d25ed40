"""What each HTTP route answers, and the checks before it.

This sits on aiohttp's low-level server: its router and middleware would cost more for each query
than all that is done here.
"""

import asyncio
from functools import lru_cache, partial
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import hdrs
from aiohttp.web import BaseRequest, Response

from edgecore.gateway.serving.access import HttpAccess
from edgecore.gateway.serving.dispatcher import QueryDispatcher
from edgecore.gateway.serving.limits import Rate, RefusalBody, RefusedError
from edgecore.gateway.serving.look_back import LookBack
from edgecore.gateway.serving.metrics import CONTENT_TYPE, Metrics
from edgecore.gateway.serving.openapi import REFUSALS, ROUTES, HttpRoute, describe
from edgecore.gateway.serving.page_history import PageHistory
from edgecore.gateway.view import Listing

REQUESTS_PER_PASS = 4  # of the event loop; a poll takes several passes, so each must stay short
_RATES_KEPT = 1024
_ANSWERS = "/answers/"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_JSON_HEADERS = _HEADERS | {"Content-Type": "application/json"}
_PAGE_HEADERS = _HEADERS | {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "require-trusted-types-for 'script'"
}
_REFUSAL_HEADERS = {
    "unauthorized": {"WWW-Authenticate": "Bearer"},
    "method_not_allowed": {"Allow": "GET, HEAD"},
    "too_fast": {"Retry-After": "1"},
    "busy": {"Retry-After": "1"},
}


class HttpService:
    """`handle` serves a request, with the method that is named after its route."""

    def __init__(
        self,
        dispatcher: QueryDispatcher,
        recent: PageHistory,
        look_back: LookBack,
        metrics: Metrics,
        access: HttpAccess,
    ) -> None:
        self._dispatcher = dispatcher
        self._recent = recent
        self._look_back = look_back
        self._metrics = metrics
        self._access = access
        self._description = msgspec.Raw(msgspec.json.encode(describe(access.token is not None)))
        self._files = _page_files()
        self._routes = {route.path: route for route in ROUTES}
        self._routes |= dict.fromkeys(self._files, self._routes["/"])
        self._places = asyncio.Semaphore(REQUESTS_PER_PASS)
        # A rate for each address and route, so that one greedy client cannot shut out monitoring.
        self._rate = lru_cache(_RATES_KEPT)(lambda *_: Rate(dispatcher.limits.requests_per_second))

    async def handle(self, request: BaseRequest) -> Response:
        await self._places.acquire()
        try:
            await self._dispatcher.turns.let_slot_open()
        finally:
            asyncio.get_running_loop().call_soon(self._places.release)
        try:
            response: Response = await getattr(self, self._admit(request).name)(request)
        except RefusedError as refusal:
            self._dispatcher.requests["http", refusal.problem.error] += 1
            return _refuse(refusal.problem)
        self._dispatcher.requests["http", "ok"] += 1
        return response

    def _admit(self, request: BaseRequest) -> HttpRoute:
        path, headers = request.path, request.headers
        route = self._routes.get("/answers/{client}" if path.startswith(_ANSWERS) else path)
        if not (route and route.public):
            self._access.check(headers.get(hdrs.HOST, ""), headers.get(hdrs.AUTHORIZATION, ""))
        self._rate(request.remote, route and route.name).spend("requests_per_second")
        self._dispatcher.check_size("URL", len(request.raw_path))
        if route is None:
            raise RefusedError(
                "not_found", f"no such route: use {', '.join(r.path for r in ROUTES)}"
            )
        if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
            raise RefusedError("method_not_allowed", "use GET")
        if request.body_exists:
            raise RefusedError("too_large", "no route takes a body: put the query in the URL")
        return route

    async def answer(self, request: BaseRequest) -> Response:
        return _json(self._dispatcher.ask(request.path.removeprefix(_ANSWERS)))

    async def answers(self, _: BaseRequest) -> Response:
        return _json(await self._dispatcher.peek_all())

    async def points(self, _: BaseRequest) -> Response:
        return Response(body=await self._dispatcher.points_as_json(), headers=_JSON_HEADERS)

    async def query(self, request: BaseRequest) -> Response:
        if "q" not in request.query:
            raise RefusedError(
                "bad_request", "give the query as the parameter q, as in /query?q=max"
            )
        return _json(await self._dispatcher.one_off(request.query["q"]))

    async def health(self, _: BaseRequest) -> Response:
        return _json(await self._dispatcher.status())

    async def metrics(self, _: BaseRequest) -> Response:
        text = await self._metrics.render()
        return Response(body=text, headers=_HEADERS | {"Content-Type": CONTENT_TYPE})

    async def live(self, request: BaseRequest) -> Response:
        try:
            listing = msgspec.convert(dict(request.query), Listing, strict=False)
        except msgspec.ValidationError as error:
            raise RefusedError("bad_request", f"a parameter is wrong: {error}") from None
        live = await self._recent.live(listing)
        return await self._dispatcher.turns.take("live", partial(_json, live))

    async def history(self, request: BaseRequest) -> Response:
        given = request.query
        if len(kinds := given.keys() & {"point", "answer"}) != 1:
            raise RefusedError("bad_request", "name one series, as in /history?point=north")
        (kind,) = kinds
        return _json(await self._look_back.chart(kind, given[kind], given.get("span", "hour")))

    async def openapi(self, _: BaseRequest) -> Response:
        return _json(self._description)

    async def page(self, request: BaseRequest) -> Response:
        media_type, body = self._files[request.path]
        return Response(body=body, content_type=media_type, charset="utf-8", headers=_PAGE_HEADERS)


def _page_files() -> dict[str, tuple[str, bytes]]:
    """The media type and content of each of the page's files, by its path in the URL."""
    found = {
        f"/static/{file.name}": (media_type, file.read_bytes())
        for file in (files(__package__) / "static").iterdir()
        if (media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix))
    }
    found["/"] = found.pop("/static/index.html")
    return found


def _json(content: object) -> Response:
    return Response(body=msgspec.json.encode(content), headers=_JSON_HEADERS)


def _refuse(problem: RefusalBody) -> Response:
    response = _json(problem)
    response.set_status(REFUSALS[problem.error][0])
    response.headers.update(_REFUSAL_HEADERS.get(problem.error, {}))
    return response
