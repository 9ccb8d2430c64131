"""An earlier address of `growthmodels.LackOfFitTest`."""

from growthmodels.gmanova.error_space import LackOfFitTest as LackOfFitTest
