"""An earlier address of `growthmodels.Description`."""

from growthmodels.descriptive.description import Description as Description
