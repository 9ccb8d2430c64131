"""Tests, means, comparisons and other tables, each a function of the record of a fit."""
