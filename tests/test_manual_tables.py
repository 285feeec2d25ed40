"""The manual's tables name what the code has, and its paths exist."""

import inspect
import re
from pathlib import Path

import pytest

from edgecore import Client, Engine, FactorModel, Model, Query, Tuning, _core
from edgecore.common.units import conversion
from edgecore.engine.results import REASONS
from edgecore.gateway.serving.openapi import REFUSALS, ROUTES
from edgecore.gateway.view import LiveAnswer, LivePoint
from edgecore.policies.corrector import shipped_corrector
from edgecore.queries import KINDS
from edgecore.scenarios import load_scenario
from edgecore.site import load_site

from support import interface

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def table(name, heading):
    """The cells of each row, in all the tables whose first columns' headings start like this."""
    tables = re.findall(rf"^\| {heading}.*\n\| ---.*\n((?:\|.*\n)+)", page(name), re.MULTILINE)
    assert tables
    return [row[2:].split(" | ") for each in tables for row in each.splitlines()]


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def first_column(name, heading):
    return [word for row in table(name, heading) for word in quoted(row[0])]


def test_every_kind_of_query_is_shown_in_a_form_that_works():
    shown = first_column("queries.md", r"what \| the answer")
    assert {Query.parse(text).kind for text in shown} == set(KINDS)
    for timing in first_column("queries.md", "when"):
        assert Client(f"max {timing}").timing != Client("max").timing


def toml_blocks(name):
    return re.findall(r"```toml\n(.*?)```", page(name), re.DOTALL)


def test_the_example_clients_and_the_example_scenario_load(tmp_path):
    file, sensors = tmp_path / "file.toml", '[sensors."a.temperature"]\n[sensors."a.energy"]\n'
    for block in toml_blocks("queries.md"):
        file.write_text(block + sensors)
        assert len(load_site(file).scenario().engine().clients) == 1
    file.write_text(*toml_blocks("simulation.md"))
    assert load_scenario(file).engine().timing("visitor").kind == "markov"


def test_the_units_of_a_row_convert_into_each_other():
    for _, listed in table("queries.md", r"what \| units"):
        first, *others = quoted(listed)
        assert [unit for unit in others if conversion(unit, first) in (None, (1, 0))] == []


def test_the_electrical_units_take_prefixes():
    listed = re.search(r"\n\n(.*) each take the", page("queries.md"))[1]
    for unit in re.split(", | and ", listed):
        factors = [conversion(prefix + unit, unit)[0] for prefix in "µmkMG"]
        assert factors == [1e-6, 1e-3, 1e3, 1e6, 1e9], unit


def test_the_fields_of_an_answer_and_of_a_point():
    assert set(first_column("queries.md", "field")) <= set(LiveAnswer.__struct_fields__)
    assert set(first_column("http.md", "field")) == set(LivePoint.__struct_fields__)


def test_the_routes_and_their_refusals():
    shown = {route.partition("?")[0] for route in first_column("http.md", "route")}
    assert shown == {route.path for route in ROUTES}
    statuses = {error.strip("`"): int(status) for error, status, _ in table("http.md", "error")}
    assert statuses == {error: status for error, (status, _) in REFUSALS.items()}


def test_the_reasons_for_a_poll():
    assert set(first_column("operations.md", "reason")) == set(REASONS.values())


def test_the_arguments_of_the_models_and_their_guards():
    taken = {*inspect.signature(Model).parameters, *inspect.signature(FactorModel).parameters}
    shown = set(first_column("library.md", "argument"))
    assert shown == taken - {"loadings", "own_readout"}  # the example explains these
    assert set(first_column("fitting.md", "guard")) <= set(inspect.signature(Tuning).parameters)


def test_the_engines_calls_and_their_parameters():
    engine = Engine(Model([[1]], 1))
    for call in first_column("library.md", "to "):
        name, is_called, listed = call.rstrip(")").partition("(")
        assert name in interface.members_of(Engine)
        assert callable(getattr(engine, name)) == bool(is_called), call
        if is_called:
            words = listed.split(", ") if listed else []
            keywords = dict(word.split("=") for word in words if "=" in word)
            by_place = words[: len(words) - len(keywords)]
            inspect.signature(getattr(engine, name)).bind(*by_place, **keywords)


def test_the_keys_that_inspect_and_simulate_report(cli):
    report = cli("inspect", ROOT / "examples/greenhouse.csv", "--json").json()
    assert set(first_column("logs.md", "key")) == {*report, "devices"} - {"dated"}
    report = cli("simulate", "periodic", "--policy=max-age", "--episodes=2", "--json").json()
    shown = {key.removesuffix(".NAME") for key in first_column("simulation.md", "key")}
    assert shown == set(report["policies"]["max-age"])


def test_the_shipped_network_saw_the_logs_that_are_credited():
    notes = shipped_corrector().notes
    seen = [name.partition(".")[0] for name in notes["logs"]]
    assert sorted(first_column("training.md", "log")) == sorted(seen)
    assert f"has seed {notes['seed']}," in page("training.md")
    assert f"has {_core.POINT_SHAPE[0]} inputs" in page("training.md")
    assert f"i = 1 … {_core.POINT_SHIFTS}," in page("learning.md")


@pytest.mark.parametrize(
    "name", ["architecture.md", "contributing.md", "operations.md", "training.md"]
)
def test_the_paths_into_the_source_exist(name):
    folders = "csrc|edgecore|training|firmware_sim|bench|tests|deploy"
    paths = re.findall(rf"[` ]((?:{folders})/[a-z_/.-]*)[` ]", page(name))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("folder", ["edgecore/gateway/", "csrc/schedule/"])
def test_the_files_in_the_maps_exist(folder):
    files = first_column("architecture.md", f"in `{folder}`")
    assert [name for name in files if not (ROOT / folder / name).exists()] == []
