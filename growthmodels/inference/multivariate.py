"""The address by which older pickles of multivariate tests name their roots."""

from growthmodels.gmanova.multivariate import Roots as Roots
