"""The HTTP application: what each route answers, and the checks before it."""

from functools import lru_cache, partial
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from edgecore.gateway.serving.access import Access
from edgecore.gateway.serving.desk import Desk
from edgecore.gateway.serving.history import History
from edgecore.gateway.serving.limits import Problem, Rate, Refusal
from edgecore.gateway.serving.metrics import CONTENT_TYPE, Metrics
from edgecore.gateway.serving.openapi import REFUSALS, ROUTES, describe

_ANY_NAME = "{client:(?s:.+)}"  # aiohttp's own pattern leaves out braces and slashes
_RATES_KEPT = 1024
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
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


class Handlers:
    """One method for each of `ROUTES`."""

    def __init__(self, desk: Desk, history: History, metrics: Metrics, access: Access) -> None:
        self._desk = desk
        self._history = history
        self._metrics = metrics
        self._description = msgspec.Raw(msgspec.json.encode(describe(access.token is not None)))
        self.files = {
            file.name: file.read_bytes()
            for file in (files(__package__) / "static").iterdir()
            if PurePath(file.name).suffix in _MEDIA_TYPES
        }

    async def answer(self, request: web.Request) -> web.Response:
        return _json(self._desk.ask(request.match_info["client"]))

    async def answers(self, _: web.Request) -> web.Response:
        return _json(await self._desk.peek_all())

    async def query(self, request: web.Request) -> web.Response:
        if "q" not in request.query:
            raise Refusal("bad_request", "give the query as the parameter q, as in /query?q=max")
        return _json(await self._desk.one_off(request.query["q"]))

    async def health(self, _: web.Request) -> web.Response:
        return _json(await self._desk.status())

    async def metrics(self, _: web.Request) -> web.Response:
        text = await self._metrics.render()
        return web.Response(body=text, headers=_HEADERS | {"Content-Type": CONTENT_TYPE})

    async def live(self, _: web.Request) -> web.Response:
        return await self._desk.turns.take("live", partial(_json, await self._history.live()))

    async def openapi(self, _: web.Request) -> web.Response:
        return _json(self._description)

    async def page(self, request: web.Request) -> web.Response:
        name = request.match_info.get("file", "index.html")
        if name not in self.files:
            raise Refusal("not_found", "the page has no such file")
        return web.Response(
            body=self.files[name],
            content_type=_MEDIA_TYPES[PurePath(name).suffix],
            charset="utf-8",
            headers=_PAGE_HEADERS,
        )


def make_app(desk: Desk, history: History, metrics: Metrics, access: Access) -> web.Application:
    handlers = Handlers(desk, history, metrics, access)
    app = web.Application(middlewares=[_guard(desk, access)])
    for route in ROUTES:
        path = route.path.replace("{client}", _ANY_NAME)
        app.router.add_get(path, getattr(handlers, route.name), name=route.name)
    app.router.add_get("/static/{file}", handlers.page, name="static")
    return app


def _guard(desk: Desk, access: Access) -> Middleware:
    public = {"static", *(route.name for route in ROUTES if route.public)}

    # A rate for each address and route, so that one greedy client cannot shut out monitoring.
    @lru_cache(maxsize=_RATES_KEPT)
    def rate(address: str | None, route: str | None) -> Rate:
        return Rate(desk.limits.requests_per_second)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        desk.gateway.keep_time()
        route, headers = request.match_info.route.name, request.headers
        try:
            if route not in public:
                access.check(headers.get(hdrs.HOST, ""), headers.get(hdrs.AUTHORIZATION, ""))
            rate(request.remote, route).spend("requests_per_second")
            desk.check_size("URL", len(request.raw_path))
            _check_form(request)
            response = await handler(request)
        except Refusal as refusal:
            desk.requests["http", refusal.problem.error] += 1
            return _refuse(refusal.problem)
        desk.requests["http", "ok"] += 1
        return response

    return guard


def _check_form(request: web.Request) -> None:
    if isinstance(request.match_info.http_exception, web.HTTPMethodNotAllowed):
        raise Refusal("method_not_allowed", "use GET")
    if request.match_info.http_exception:
        raise Refusal("not_found", f"no such route: use {', '.join(r.path for r in ROUTES)}")
    if request.body_exists:
        raise Refusal("too_large", "no route takes a body: put the query in the URL")


def _json(content: object) -> web.Response:
    body = msgspec.json.encode(content)
    return web.Response(body=body, content_type="application/json", headers=_HEADERS)


def _refuse(problem: Problem) -> web.Response:
    response = _json(problem)
    response.set_status(REFUSALS[problem.error][0])
    response.headers.update(_REFUSAL_HEADERS.get(problem.error, {}))
    return response
