"""An earlier address of `growthmodels.Bootstrap`."""

from growthmodels.resampling.bootstrap import Bootstrap as Bootstrap
