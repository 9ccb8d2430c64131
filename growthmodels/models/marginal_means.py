"""The public address of `MarginalMeans`."""

from growthmodels.analysis.questions.marginal_means import MarginalMeans

__all__ = ["MarginalMeans"]
