"""The former address of `mean_rows`."""

from growthmodels.analysis.questions.averaging import mean_rows

__all__ = ["mean_rows"]
