"""The argument that names a scenario, a scenario file or a site file."""

from typing import TYPE_CHECKING

from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.scenarios import Scenario
    from edgecore.site import Site


def load_target(target: str, *, allow_cold: bool = False) -> "tuple[Site, Scenario]":
    from edgecore.site import load_site

    site = load_site(target)
    if site.cold and not allow_cold:
        raise InputError(
            f"{site.path}: the site has no model yet. Fit one with `edgecore fit`, "
            "and name it as `model` under [gateway]"
        )
    scenario = site.scenario()
    disabled = scenario.deployment.disabled if scenario.deployment else ()
    unknown = [name for name in scenario.model.unknown if name not in disabled]
    if unknown and not allow_cold:
        raise InputError(
            f"{site.path}: the model knows nothing of {unknown[0]!r}, and cannot simulate it. "
            "Fit again, or give it `enabled = false`"
        )
    return site, scenario
