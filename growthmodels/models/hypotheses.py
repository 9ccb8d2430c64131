"""An earlier address of `growthmodels.ChiSquareTest` and `growthmodels.MultivariateTest`."""

from growthmodels.inference.hypotheses import ChiSquareTest as ChiSquareTest
from growthmodels.inference.hypotheses import MultivariateTest as MultivariateTest
