"""The argument that names a scenario, a scenario file or a site file."""

from pathlib import Path
from typing import TYPE_CHECKING

from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.gateway.site import Site
    from edgecore.scenarios import Scenario


def site_of(target: str) -> "Site | None":
    """The site that `target` names, or None if it names a scenario."""
    from edgecore.scenario_file import is_scenario_file
    from edgecore.scenarios import SCENARIOS

    path = Path(target)
    if target not in SCENARIOS and path.is_dir():
        path /= "site.toml"
    if target in SCENARIOS or not (path.suffix or path.is_file()) or is_scenario_file(path):
        return None
    from edgecore.gateway.site import load_site

    return load_site(path)


def load_target(target: str, *, allow_cold: bool = False) -> "Scenario":
    from edgecore.scenarios import load_scenario

    site = site_of(target)
    if site is not None and site.cold and not allow_cold:
        raise InputError(
            f"{site.path}: the site has no model yet. Fit one with `edgecore fit`, "
            "and name it as `model` under [gateway]"
        )
    scenario = load_scenario(target) if site is None else site.scenario()
    if not scenario.clients:
        raise InputError(f'{target}: there are no clients. Add [clients.NAME] with a query = "…"')
    return scenario
