"""Marks a bound that is right, but is not met yet. docs/results.md lists the misses."""

import pytest


def known_miss(reason):
    """The test still runs, and fails the suite once it passes, so that the mark is taken off."""
    return pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True)
