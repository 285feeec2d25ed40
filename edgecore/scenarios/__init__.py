"""Scenarios, their files, and the episodes that they are played in."""

from edgecore.scenarios.scenario import SCENARIOS, Scenario, load_scenario, published_model

__all__ = ["SCENARIOS", "Scenario", "load_scenario", "published_model"]
