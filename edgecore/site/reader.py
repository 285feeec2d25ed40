"""Reads a site file or a scenario file, once, into a `Site`."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from edgecore.common.durations import format_duration, parse_duration
from edgecore.common.tables import MAX_PROBLEMS, Place, Problem, convert, is_reported, read_toml
from edgecore.errors import InputError
from edgecore.queries.clients import DEFAULT_QUERY
from edgecore.scenarios import SCENARIOS, Scenario, load_scenario
from edgecore.scenarios.scenario_file import scenario_arguments
from edgecore.site.description import SiteDescription
from edgecore.site.devices import SensorSettings
from edgecore.site.scenario import build_scenario
from edgecore.site.settings import SITE_VERSION, ClientSettings, GatewaySettings, SiteFile
from edgecore.site.templates.expansion import expand_devices
from edgecore.site.templates.origins import ExpandedDevices

SHORTEST_SLOT = 0.001  # seconds
_ONLY_IN_SITE_FILES = {"gateway", "sensors", "devices", "templates"}


class Site(SiteDescription, frozen=True, kw_only=True):
    """A site's complete description, which every command runs."""

    def scenario(self) -> Scenario:
        """The model, rescaled to the slot, with the clients and the costs."""
        problems: list[Problem] = []
        scenario = build_scenario(self, problems)
        refuse(self, problems)
        assert scenario is not None
        return scenario


def load_site(
    source: str | os.PathLike[str] | None = None, *, path: str | os.PathLike[str] | None = None
) -> Site:
    """Reads a site file, a folder's site.toml, a scenario file or a built-in scenario's name.

    `path` is another name for `source`. The `InputError` for a bad site file lists all its errors.
    """
    if source is not None and path is not None:
        raise TypeError("load_site() takes `source` or `path`, not both")
    if (source := path if source is None else source) is None:
        raise TypeError("load_site() needs the site file, as `source` or `path`")
    path = Path(source)
    is_built_in = isinstance(source, str) and source in SCENARIOS
    if is_built_in or (isinstance(source, str) and not path.suffix and not path.exists()):
        return _site_of_scenario(load_scenario(source), path)
    site, problems = read_site(path)
    refuse(site, problems)
    return site


def read_site(path: Path) -> tuple[Site, list[Problem]]:
    """The good parts of a site file, and what is wrong with the rest."""
    path = path / "site.toml" if path.is_dir() else path
    if path.suffix.lower() == ".json":
        raise InputError(f"{path}: a model has no clients: give a site or scenario file (.toml)")
    content = read_toml(path)
    # A scenario has its model at the top, where a site file has it under [gateway].
    if content.keys() & {"model", "scenario"} and not content.keys() & _ONLY_IN_SITE_FILES:
        try:
            scenario = Scenario(path.stem, **scenario_arguments(content, path.parent))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return _site_of_scenario(scenario, path), []
    version = content.get("version")
    if isinstance(version, int) and version > SITE_VERSION:
        raise InputError(
            f"{path}: version is {version}, and this edgecore reads up to {SITE_VERSION}: "
            "upgrade edgecore"
        )
    problems: list[Problem] = []
    content, origins = expand_devices(content, path.parent, problems)
    tables = msgspec.structs.asdict(convert(content, SiteFile, (), problems))
    del content, tables["templates"]  # a large file's text need not stay beside its devices
    tables["device_tables"] = ExpandedDevices(tables["device_tables"], origins)
    if not (tables["clients"] or is_reported(("clients",), problems)):
        tables["clients"] = {"each": ClientSettings(query=DEFAULT_QUERY)}
    site = Site(path=path, **tables)
    # An address with a bad key is incomplete, which is no error of its own.
    spoilt = {place[:2] for place, _ in problems if place[:1] == ("devices",) and place[2:]}
    problems += (each for each in site.device_problems if each.place[:2] not in spoilt)
    problems.extend(_duration_problems(site))
    return site, problems


def _site_of_scenario(scenario: Scenario, path: Path) -> Site:
    """The site whose tables say what `scenario` does, as far as they can."""
    slot = format_duration(scenario.model.step or 1.0)
    costs = zip(scenario.model.sensors, scenario.costs.tolist(), strict=True)
    return Site(
        path=path,
        stated_scenario=scenario,
        gateway=GatewaySettings(
            slot=slot, polls_per_slot=scenario.polls_per_slot, burst=scenario.burst
        ),
        sensors={name: SensorSettings(cost=cost) for name, cost in costs},
        clients={
            each.name: ClientSettings(query=each.text, weight=each.weight, tolerance=each.tolerance)
            for each in scenario.clients
        },
    )


def refuse(site: Site, problems: list[Problem]) -> None:
    """Raises one `InputError` for all of `problems`, if there are any."""
    if isinstance(site.device_tables, ExpandedDevices):
        problems = site.device_tables.as_written(problems)
    if len(problems) == 1:
        raise InputError(f"{site.path}: {problems[0]}")
    if problems:
        lines = "".join(f"\n  {problem}" for problem in problems[:MAX_PROBLEMS])
        count = len(problems) if len(problems) <= MAX_PROBLEMS else f"the first {MAX_PROBLEMS}"
        raise InputError(f"{site.path}: {count} errors{lines}")


def _duration_problems(site: Site) -> Iterator[Problem]:
    texts: dict[Place, str | None] = {
        ("gateway", "slot"): site.gateway.slot,
        ("gateway", "budget"): site.gateway.budget,
        ("gateway", "snapshot_every"): site.gateway.snapshot_every,
        ("recording", "flush_every"): site.recording.flush_every,
    }
    seconds = {}
    for place, text in texts.items():
        try:
            if text is not None:
                seconds[place] = parse_duration(text)
        except InputError as error:
            yield Problem(place, str(error))
        if seconds.get(place) == 0:
            yield Problem(place, f"got {text!r}: it must be longer than zero")
    slot = seconds.get(("gateway", "slot")) or math.inf
    if slot < SHORTEST_SLOT:
        yield Problem(("gateway", "slot"), f"got {site.gateway.slot!r}: the shortest slot is 1ms")
    if seconds.get(("gateway", "budget"), 0) > slot:
        yield Problem(("gateway", "budget"), f"it must fit into the slot of {site.gateway.slot}")
    for device in site.devices if slot < math.inf else ():
        if (age := min(each.max_age or math.inf for each in device.sensors)) < slot:
            yield Problem(
                device.place,
                f"a `max_age` of {format_duration(age)} is shorter than the slot of "
                f"{site.gateway.slot}: lengthen it, or shorten gateway.slot",
            )
