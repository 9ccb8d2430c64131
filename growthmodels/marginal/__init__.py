"""Estimated marginal means, and what derives from a curve: slopes, areas, peaks and times."""
