"""Simulated sensor devices that speak the real protocols."""
