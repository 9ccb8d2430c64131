"""The public address of `MarginalMeans`."""

from growthmodels.marginal.marginal_means import MarginalMeans

__all__ = ["MarginalMeans"]
