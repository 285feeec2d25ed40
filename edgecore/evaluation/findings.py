"""What a replay says beyond its errors, for the summary and the report alike."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from edgecore.evaluation.batteries import Lives
from edgecore.evaluation.point_rivals import Rival
from edgecore.evaluation.replay_savings import Need


class Findings(NamedTuple):
    rule_of_thumb: Mapping[str, float] = {}
    """Its MSE for each client."""
    needs: Sequence[Need] = ()
    lives: Lives | None = None
    rivals: Mapping[str, Mapping[str, Rival]] = {}
    """For each client that asks `each`, by name."""


NO_FINDINGS = Findings()
