"""An earlier address of `growthmodels.BayesPrediction` and `growthmodels.Region`."""

from growthmodels.prediction.posterior import BayesPrediction as BayesPrediction
from growthmodels.prediction.posterior import Region as Region
