"""Finds the maximum of a likelihood, judges it, and keeps the record of the fit."""
