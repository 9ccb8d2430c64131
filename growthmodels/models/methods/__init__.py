"""Mixins with the documented methods that several public classes share."""
