"""Simulating, replaying and comparing policies."""
