"""The public address of `ChiSquareTest` and `MultivariateTest`."""

from growthmodels.inference.hypotheses import ChiSquareTest, MultivariateTest

__all__ = ["ChiSquareTest", "MultivariateTest"]
