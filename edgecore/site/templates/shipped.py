"""The templates that come with edgecore: each TOML file beside this one, by its name."""

from functools import cache
from pathlib import Path
from typing import Any

from edgecore.common.tables import read_toml


@cache
def shipped_templates() -> dict[str, dict[str, Any]]:
    return {path.stem: read_toml(path) for path in sorted(Path(__file__).parent.glob("*.toml"))}
