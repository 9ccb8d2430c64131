"""An earlier address of `growthmodels.CrossValidation`."""

from growthmodels.resampling.cross_validation import CrossValidation as CrossValidation
