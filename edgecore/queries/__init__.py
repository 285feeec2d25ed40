"""What clients ask for, and when."""

from edgecore.queries.query import KINDS, Query

__all__ = ["KINDS", "Query"]
