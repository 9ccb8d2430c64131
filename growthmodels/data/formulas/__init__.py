"""Reads formulas, and evaluates their terms on any rows."""
