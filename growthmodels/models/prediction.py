"""An earlier address of `growthmodels.Prediction`."""

from growthmodels.prediction.intervals import Prediction as Prediction
