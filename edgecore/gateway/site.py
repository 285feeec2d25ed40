"""A site file, read and checked, and the scenario that it describes."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from edgecore.durations import parse_duration
from edgecore.errors import InputError
from edgecore.gateway.links.settings import Address
from edgecore.gateway.settings import SITE_VERSION, SiteTables
from edgecore.tables import Place, Problem, convert, read_toml

if TYPE_CHECKING:
    from edgecore import Scenario

__all__ = ["Site", "load_site"]

SHORTEST_SLOT = 0.001  # seconds


class Site(SiteTables, frozen=True, kw_only=True):
    """The tables of the site file at `path`."""

    path: Path = Path("site.toml")

    @property
    def folder(self) -> Path:
        """Where the file's relative paths start."""
        return self.path.parent

    @property
    def cold(self) -> bool:
        """Whether the site has no fitted model yet."""
        return self.gateway.model is None

    @property
    def policy(self) -> str:
        """The policy's name, or the path of its file."""
        policy = self.gateway.policy
        return str(self.resolve(policy)) if self.policy_is_file else policy

    @property
    def policy_is_file(self) -> bool:
        return self.gateway.policy.lower().endswith(".tflite")

    @property
    def records(self) -> bool:
        return self.cold if self.recording.enabled is None else self.recording.enabled

    @property
    def addresses(self) -> dict[str, Address]:
        """Of the sensors that the gateway reads."""
        tables = self.sensors.items()
        return {name: table.address for name, table in tables if table.enabled and table.address}

    @property
    def state_folder(self) -> Path:
        from_systemd = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
        return self.resolve(self.gateway.state or from_systemd or "state")

    def resolve(self, name: str) -> Path:
        return self.folder / os.path.expanduser(name)

    def scenario(self) -> "Scenario":
        """The model, rescaled to the slot, with the clients and the costs."""
        from edgecore.gateway.site_scenario import build_scenario

        problems: list[Problem] = []
        scenario = build_scenario(self, problems)
        refuse(self, problems)
        assert scenario is not None
        return scenario


def load_site(path: str | os.PathLike[str]) -> Site:
    """Reads a site file. The `InputError` for a bad one lists all its errors."""
    site, problems = read_site(Path(path))
    refuse(site, problems)
    return site


def read_site(path: Path) -> tuple[Site, list[Problem]]:
    """The good parts of a site file, and what is wrong with the rest."""
    content = read_toml(path)
    version = content.get("version")
    if isinstance(version, int) and version > SITE_VERSION:
        raise InputError(
            f"{path}: version is {version}, and this edgecore reads up to {SITE_VERSION}: "
            "upgrade edgecore"
        )
    problems: list[Problem] = []
    tables = convert(content, SiteTables, (), problems)
    site = Site(path=path, **msgspec.structs.asdict(tables))
    problems.extend(_duration_problems(site))
    return site, problems


def refuse(site: Site, problems: list[Problem]) -> None:
    """Raises one `InputError` for all of `problems`, if there are any."""
    if len(problems) == 1:
        raise InputError(f"{site.path}: {problems[0]}")
    if problems:
        lines = "".join(f"\n  {problem}" for problem in problems)
        raise InputError(f"{site.path}: {len(problems)} errors{lines}")


def _duration_problems(site: Site) -> Iterator[Problem]:
    texts: dict[Place, str | None] = {
        ("gateway", "slot"): site.gateway.slot,
        ("gateway", "budget"): site.gateway.budget,
        ("gateway", "snapshot_every"): site.gateway.snapshot_every,
        ("recording", "flush_every"): site.recording.flush_every,
        **{("sensors", name, "stale_after"): s.stale_after for name, s in site.sensors.items()},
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
