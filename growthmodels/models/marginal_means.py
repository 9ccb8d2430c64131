"""An earlier address of `growthmodels.MarginalMeans`."""

from growthmodels.marginal.marginal_means import MarginalMeans as MarginalMeans
