"""Readings in, a model and its settings out. docs/fitting.md describes the method."""

from edgecore.fitting.site import Fit, fit_site

__all__ = ["Fit", "fit_site"]
