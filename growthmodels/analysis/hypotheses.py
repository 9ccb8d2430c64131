"""The address by which older pickles name the outcomes of tests."""

from growthmodels.inference.hypotheses import ChiSquareTest as ChiSquareTest
from growthmodels.inference.hypotheses import MultivariateTest as MultivariateTest
