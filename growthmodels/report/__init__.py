"""Summaries and figures, from labelled tables."""
