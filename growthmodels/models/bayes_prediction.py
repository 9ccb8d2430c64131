"""The public address of `BayesPrediction` and `Region`."""

from growthmodels.prediction.posterior import BayesPrediction, Region

__all__ = ["BayesPrediction", "Region"]
