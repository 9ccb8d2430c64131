"""Checks that one model is a special case of another."""
