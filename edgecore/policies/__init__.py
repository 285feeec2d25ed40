"""The policies: the baselines, the planner and learned networks, behind one small interface."""

from edgecore.policies.interface import Network, Policy
from edgecore.policies.names import POLICY_NAMES, resolve_policy

__all__ = ["POLICY_NAMES", "Network", "Policy", "resolve_policy"]
