"""Finds the maximum, and judges it."""
