"""Draws labelled tables with Matplotlib. It knows nothing of models."""
