"""Poll the sensor that will most improve the answers that clients are about to ask for."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from edgecore import aliases
from edgecore.errors import InputError, ModelWarning

if TYPE_CHECKING:
    from edgecore.engine import Answer, Engine
    from edgecore.engine.deployment import Deployment
    from edgecore.model import Model
    from edgecore.model.factors import FactorModel
    from edgecore.model.kinds import Kind, Warp
    from edgecore.model.tuning import Tuning
    from edgecore.queries import Query
    from edgecore.queries.clients import Client
    from edgecore.scenarios import Scenario

__all__ = [
    "Answer",
    "Client",
    "Deployment",
    "Engine",
    "FactorModel",
    "InputError",
    "Kind",
    "Model",
    "ModelWarning",
    "Query",
    "Scenario",
    "Tuning",
    "Warp",
]

aliases.install()

# Loaded on first use, so that `edgecore --help` does not wait for NumPy.
_HOMES = {
    "Answer": "engine",
    "Client": "queries.clients",
    "Deployment": "engine.deployment",
    "Engine": "engine",
    "FactorModel": "model.factors",
    "Kind": "model.kinds",
    "Model": "model",
    "Query": "queries",
    "Scenario": "scenarios",
    "Tuning": "model.tuning",
    "Warp": "model.kinds",
}


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'edgecore' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"edgecore.{_HOMES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
