"""The public address of `Prediction`."""

from growthmodels.prediction.intervals import Prediction

__all__ = ["Prediction"]
