"""Seeded simulations of how often the intervals cover and the tests reject."""
