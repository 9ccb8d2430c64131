"""An earlier address of `growthmodels.Description`."""
