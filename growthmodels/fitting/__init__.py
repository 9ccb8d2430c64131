"""Poses a model on a frame, and estimates it."""
