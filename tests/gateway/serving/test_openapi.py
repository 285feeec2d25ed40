import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

from edgecore.gateway.serving import Limits

from support.serving import ScriptedGateway


def assert_described(document, path, reply):
    response = document["paths"][path]["get"]["responses"][str(reply.status)]
    if reference := response.get("$ref"):
        response = document["components"]["responses"][reference.rpartition("/")[2]]
    media_type = reply.headers.get_content_type()
    body = reply.json() if media_type == "application/json" else reply.body.decode()
    schema = response["content"][media_type]["schema"]
    Draft202012Validator(schema | {"components": document["components"]}).validate(body)


def example_url(path, operation):
    for parameter in operation["parameters"]:
        name, example = parameter["name"], parameter["example"].replace(" ", "+")
        path = (
            path.format(**{name: example})
            if parameter["in"] == "path"
            else f"{path}?{name}={example}"
        )
    return path


@pytest.mark.parametrize("settings", [{}, {"token_env": "TEST_TOKEN"}])
def test_the_description_is_valid_and_every_route_keeps_to_it(served, token, settings):
    site = served(ScriptedGateway({"hottest": "max", "all": "state"}), **settings)
    site.finish_slot(polls=[("north", "hottest", 21.0), ("south", "age cap", None)])
    document = site.get("/openapi.json").json()
    validate(document)
    assert {"/answers/{client}", "/health", "/metrics"} <= document["paths"].keys()
    for path, item in document["paths"].items():
        url = example_url(path, item["get"])
        reply = site.get(url, Authorization=f"Bearer {token}")
        assert reply.status == 200
        assert_described(document, path, reply)
        anonymous = site.get(url)
        assert anonymous.status == (
            401 if item["get"].get("security", document["security"]) else 200
        )
        assert_described(document, path, anonymous)


def test_refusals_keep_to_the_description(served):
    site = served(limits=Limits(one_offs_per_second=0.001))
    document = site.get("/openapi.json").json()
    for path, url, status in [
        ("/answers/{client}", "/answers/nobody", 404),
        ("/query", "/query?q=nonsense", 400),
        ("/query", "/query?q=max", 429),
        ("/query", "/query?q=" + "a" * 5000, 413),
    ]:
        reply = site.get(url)
        assert reply.status == status
        assert_described(document, path, reply)


def test_the_schemas_keep_their_released_names(served):
    schemas = served().get("/openapi.json").json()["components"]["schemas"]
    assert {"Problem", "Learning", "Point", "Frame", "LiveAnswer", "Status"} <= schemas.keys()
