"""Keeps released modules importing from their old paths. Every such alias is listed here."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "edgecore.gateway.site": "edgecore.site",
    "edgecore.gateway.site_template": "edgecore.site",
    "edgecore.cells": "edgecore.common.cells",
    "edgecore.checks": "edgecore.common.checks",
    "edgecore.clients": "edgecore.queries.clients",
    "edgecore.deployment": "edgecore.engine.deployment",
    "edgecore.durations": "edgecore.common.durations",
    "edgecore.factor_belief": "edgecore.engine.factor_belief",
    "edgecore.factor_model": "edgecore.model.factors",
    "edgecore.files": "edgecore.common.files",
    "edgecore.kinds": "edgecore.model.kinds",
    "edgecore.made_up_site": "edgecore.model.made_up_site",
    "edgecore.membership": "edgecore.model.membership",
    "edgecore.memory": "edgecore.engine.memory",
    "edgecore.model_file": "edgecore.model.model_file",
    "edgecore.native": "edgecore.engine.native",
    "edgecore.query_spelling": "edgecore.queries.spelling",
    "edgecore.rescale": "edgecore.model.rescale",
    "edgecore.results": "edgecore.engine.results",
    "edgecore.scenario_file": "edgecore.scenarios.scenario_file",
    "edgecore.stability": "edgecore.model.stability",
    "edgecore.state": "edgecore.engine.state",
    "edgecore.steps": "edgecore.model.steps",
    "edgecore.tables": "edgecore.common.tables",
    "edgecore.timing": "edgecore.queries.timing",
    "edgecore.tuning": "edgecore.model.tuning",
    "edgecore.world": "edgecore.scenarios.world",
}


class _Importer:
    """Finds an old module when it is first imported, so that an alias costs nothing until then."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.insert(0, _Importer())
