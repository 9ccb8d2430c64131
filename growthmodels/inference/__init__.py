"""Tests, intervals and degrees of freedom, and the warning for small samples."""
