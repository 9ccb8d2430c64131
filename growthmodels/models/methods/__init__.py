"""The documented methods that some classes share and others lack.

A class names those that it offers in its own body, which so reads as its table of contents.
"""
