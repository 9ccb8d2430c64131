"""The public address of `CrossValidation`."""

from growthmodels.resampling.cross_validation import CrossValidation

__all__ = ["CrossValidation"]
