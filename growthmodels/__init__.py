"""Growth curve models for repeated measurements, built on statsmodels."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from growthmodels import cov_struct, datasets
    from growthmodels.curves.sitar import SITAR
    from growthmodels.data.formulas.polynomials import poly
    from growthmodels.data.wide import to_long
    from growthmodels.descriptive.description import describe
    from growthmodels.descriptive.repeated_anova import repeated_anova
    from growthmodels.errors import DataWarning, InputError, SmallSampleWarning
    from growthmodels.models.comparison import compare, compare_forecasts
    from growthmodels.models.gmanova import GMANOVA
    from growthmodels.models.growth_curve import GrowthCurve
    from growthmodels.models.nonlinear import NonlinearGrowthCurve
    from growthmodels.models.results import load
    from growthmodels.models.study_plan import StudyPlan
    from growthmodels.report.curve_plots import plot_profiles
    from growthmodels.specification.choices import BoxCox

__version__ = "0.2.0"

__all__ = [
    "GMANOVA",
    "SITAR",
    "BoxCox",
    "DataWarning",
    "GrowthCurve",
    "InputError",
    "NonlinearGrowthCurve",
    "SmallSampleWarning",
    "StudyPlan",
    "compare",
    "compare_forecasts",
    "cov_struct",
    "datasets",
    "describe",
    "load",
    "plot_profiles",
    "poly",
    "repeated_anova",
    "to_long",
]

# As in SciPy, each part is imported when it is first used.
_HOMES = {
    "BoxCox": "specification.choices",
    "DataWarning": "errors",
    "GMANOVA": "models.gmanova",
    "GrowthCurve": "models.growth_curve",
    "InputError": "errors",
    "NonlinearGrowthCurve": "models.nonlinear",
    "SITAR": "curves.sitar",
    "SmallSampleWarning": "errors",
    "StudyPlan": "models.study_plan",
    "compare": "models.comparison",
    "compare_forecasts": "models.comparison",
    "describe": "descriptive.description",
    "load": "models.results",
    "plot_profiles": "report.curve_plots",
    "poly": "data.formulas.polynomials",
    "repeated_anova": "descriptive.repeated_anova",
    "to_long": "data.wide",
    # Every saved file calls this, so it must keep its name for good.
    "_restore": "models.restoring",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
