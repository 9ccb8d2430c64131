"""Growth curve models for repeated measurements, built on statsmodels."""

from growthmodels import cov_struct, datasets
from growthmodels.data.polynomials import poly
from growthmodels.data.wide import to_long
from growthmodels.errors import DataWarning, InputError
from growthmodels.models.box_cox import BoxCox
from growthmodels.models.comparison import compare
from growthmodels.models.curve_plots import plot_profiles
from growthmodels.models.gmanova import GMANOVA
from growthmodels.models.growth_curve import GrowthCurve
from growthmodels.models.nonlinear import NonlinearGrowthCurve
from growthmodels.models.results import load
from growthmodels.models.saving import restore as _restore  # noqa: F401 (every saved file calls it)

__version__ = "0.1.0"

__all__ = [
    "GMANOVA",
    "BoxCox",
    "DataWarning",
    "GrowthCurve",
    "InputError",
    "NonlinearGrowthCurve",
    "compare",
    "cov_struct",
    "datasets",
    "load",
    "plot_profiles",
    "poly",
    "to_long",
]
