"""Models of a site, their files, and how they follow a change of sensors or of slot."""

from edgecore.model.dense import Model, model_from_plain
from edgecore.model.kinds import Warp

__all__ = ["Model", "Warp", "model_from_plain"]
