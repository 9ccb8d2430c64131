"""The public address of `MarginalMeans`."""

from growthmodels.analysis.marginal_means import MarginalMeans

__all__ = ["MarginalMeans"]
