"""Addresses that earlier releases gave for two classes."""
