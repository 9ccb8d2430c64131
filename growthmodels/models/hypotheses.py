"""The public address of `ChiSquareTest` and `MultivariateTest`."""

from growthmodels.analysis.hypotheses import ChiSquareTest, MultivariateTest

__all__ = ["ChiSquareTest", "MultivariateTest"]
