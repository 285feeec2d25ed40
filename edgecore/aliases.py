"""Keeps released modules and classes importing by their old names. All are listed here."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

MOVED = {
    "edgecore.gateway.site": "edgecore.site",
    "edgecore.gateway.site_template": "edgecore.site",
    "edgecore.gateway.budget": "edgecore.gateway.clock.budget",
    "edgecore.gateway.first_round": "edgecore.gateway.polling.first_round",
    "edgecore.gateway.journal": "edgecore.gateway.process.journal",
    "edgecore.gateway.realtime": "edgecore.gateway.process.realtime",
    "edgecore.gateway.recorder": "edgecore.gateway.storage.recorder",
    "edgecore.gateway.serving.desk": "edgecore.gateway.serving.dispatcher",
    "edgecore.gateway.serving.history": "edgecore.gateway.serving.page_history",
    "edgecore.gateway.slot_times": "edgecore.gateway.clock.slot_times",
    "edgecore.gateway.snapshot_format": "edgecore.gateway.storage.snapshot_format",
    "edgecore.gateway.snapshots": "edgecore.gateway.storage.snapshots",
    "edgecore.gateway.systemd": "edgecore.gateway.process.systemd",
    "edgecore.discovery.templates": "edgecore.discovery.formulas",
    "edgecore.site.template": "edgecore.site.writer",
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
# By the module that has them now: each class's old name, and its new one.
RENAMED = {
    "edgecore.gateway.serving.access": {"Access": "HttpAccess"},
    "edgecore.gateway.serving.dispatcher": {"Desk": "QueryDispatcher"},
    "edgecore.gateway.serving.limits": {"Problem": "RefusalBody", "Refusal": "RefusedError"},
    "edgecore.gateway.serving.mqtt": {"Request": "MqttRequest"},
    "edgecore.gateway.serving.openapi": {"Route": "HttpRoute"},
    "edgecore.gateway.serving.page_history": {
        "Frame": "ChartFrame",
        "History": "PageHistory",
        "Point": "ChartPoint",
    },
    "edgecore.gateway.view": {"Learning": "LearningSummary"},
}


class _LoaderWithOldNames(SourceFileLoader):
    """Adds them as the module loads, so that mypy keeps them out of new code."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for old, new in RENAMED[self.name].items():
            setattr(module, old, getattr(module, new))


class _Importer:
    """Finds an old module when it is first imported, so that an alias costs nothing until then."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        if name in RENAMED:
            spec = PathFinder.find_spec(name, path)
            if spec and isinstance(spec.loader, SourceFileLoader):
                spec.loader = _LoaderWithOldNames(name, spec.loader.path)
                return spec
        loader: Any = self
        return ModuleSpec(name, loader) if name in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install() -> None:
    sys.meta_path.insert(0, _Importer())
