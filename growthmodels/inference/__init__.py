"""Tests, intervals and degrees of freedom, on arrays alone."""
