"""The table of HTTP routes, and the OpenAPI description made from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import msgspec

from edgecore.gateway.serving.limits import Code, RefusalBody
from edgecore.gateway.serving.look_back import Chart
from edgecore.gateway.serving.page_history import Live
from edgecore.gateway.view import LiveAnswer, LivePoint, Status

Json = dict[str, Any]

REFUSALS: Mapping[Code, tuple[int, str]] = {
    "bad_request": (400, "The query is not understood."),
    "unauthorized": (401, "The token is missing or wrong."),
    "forbidden": (403, "No token is set, and the Host header is not a loopback address."),
    "not_found": (404, "There is no such client or route."),
    "method_not_allowed": (405, "The method is not GET."),
    "too_large": (413, "The URL is over the limit, or the request has a body."),
    "too_fast": (429, "A rate is over its limit."),
    "busy": (503, "Too many connections, or too many one-off queries waiting."),
}
# Generated clients are built on the schemas' names, so those stay when a class is renamed.
_SCHEMA_NAMES = {
    "RefusalBody": "Problem",
    "LearningSummary": "Learning",
    "ChartPoint": "Point",
    "ChartFrame": "Frame",
}


@dataclass(frozen=True)
class HttpRoute:
    path: str
    name: str  # the operation's id, and the method of `HttpService` that serves it
    summary: str
    returns: Any  # a type that is sent as JSON, or the media type of a text
    parameter: Json = field(default_factory=dict)
    public: bool = False  # holds nothing of the site's, so it needs no token


def _text_parameter(name: str, place: str, description: str, example: str) -> Json:
    return {
        "name": name,
        "in": place,
        "required": True,
        "description": description,
        "schema": {"type": "string"},
        "example": example,
    }


ROUTES = (
    HttpRoute(
        "/answers/{client}",
        "answer",
        "A client's answer. It counts as that client's query, from which its timing is learned.",
        LiveAnswer,
        _text_parameter("client", "path", "The client's name in the site file.", "hottest"),
    ),
    HttpRoute("/answers", "answers", "Every client's answer, not counted.", dict[str, LiveAnswer]),
    HttpRoute("/points", "points", "Every point's value and last reading.", list[LivePoint]),
    HttpRoute(
        "/query",
        "query",
        "The answer to a one-off query, which the scheduler does not plan for.",
        LiveAnswer,
        _text_parameter("q", "query", "A query without timing.", "max of north,south"),
    ),
    HttpRoute("/health", "health", "The state of the slots, the sensors and the clients.", Status),
    HttpRoute("/metrics", "metrics", "Metrics in Prometheus's text format.", "text/plain"),
    HttpRoute("/live", "live", "The page's data, whose form may change.", Live),
    HttpRoute(
        "/history",
        "history",
        "The page's chart of a point, whose form may change.",
        Chart,
        _text_parameter("point", "query", "The point's name.", "north"),
    ),
    HttpRoute("/openapi.json", "openapi", "This description.", Json, public=True),
    HttpRoute("/", "page", "The live page.", "text/html", public=True),
)


def describe(needs_token: bool) -> Json:
    """The OpenAPI 3.1 document."""
    (problem, *bodies), schemas = _schemas(
        [RefusalBody, *(str if isinstance(r.returns, str) else r.returns for r in ROUTES)]
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "edgecore gateway", "version": version("edgecore")},
        "security": [{"token": []}] if needs_token else [],
        "paths": {
            route.path: {"get": _operation(route, body)}
            for route, body in zip(ROUTES, bodies, strict=True)
        },
        "components": {
            "schemas": schemas,
            "responses": {
                code: {"description": meaning, "content": {"application/json": {"schema": problem}}}
                for code, (_, meaning) in REFUSALS.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _schemas(types: list[Any]) -> Any:
    """The schema of each type, and the named schemas that those refer to."""
    found = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    text = msgspec.json.encode(found).decode()
    for class_name, schema_name in _SCHEMA_NAMES.items():
        text = text.replace(f'{class_name}"', f'{schema_name}"')
    return msgspec.json.decode(text)


def _operation(route: HttpRoute, body: Json) -> Json:
    media_type = route.returns if isinstance(route.returns, str) else "application/json"
    refusals = {
        str(status): {"$ref": f"#/components/responses/{code}"}
        for code, (status, _) in REFUSALS.items()
    }
    return {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": [route.parameter] if route.parameter else [],
        "responses": {
            "200": {"description": "Served.", "content": {media_type: {"schema": body}}},
            **refusals,
        },
        **({"security": []} if route.public else {}),
    }
