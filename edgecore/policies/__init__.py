"""The policies: the baselines, the planner and learned networks, behind one small interface."""

from edgecore.policies.function import FunctionPolicy
from edgecore.policies.interface import Network, Policy
from edgecore.policies.names import POLICY_NAMES, PolicyLike, resolve_policy

__all__ = ["POLICY_NAMES", "FunctionPolicy", "Network", "Policy", "PolicyLike", "resolve_policy"]
