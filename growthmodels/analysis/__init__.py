"""Addresses that earlier releases gave for some classes."""
