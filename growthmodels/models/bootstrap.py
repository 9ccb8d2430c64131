"""The public address of `Bootstrap`."""

from growthmodels.resampling.bootstrap import Bootstrap

__all__ = ["Bootstrap"]
