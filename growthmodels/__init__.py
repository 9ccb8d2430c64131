"""Growth curve models for repeated measurements, built on statsmodels."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from growthmodels import cov_struct, datasets
    from growthmodels.curves.sitar import SITAR
    from growthmodels.data.formulas.polynomials import poly
    from growthmodels.data.wide import to_long
    from growthmodels.descriptive.description import Description, describe
    from growthmodels.descriptive.repeated_anova import repeated_anova
    from growthmodels.display.summary import Summary
    from growthmodels.errors import DataWarning, InputError, SmallSampleWarning
    from growthmodels.gmanova.error_space import LackOfFitTest
    from growthmodels.inference.hypotheses import ChiSquareTest, MultivariateTest
    from growthmodels.marginal.marginal_means import MarginalMeans
    from growthmodels.models.bayes_results import BayesResults
    from growthmodels.models.comparison import compare, compare_forecasts
    from growthmodels.models.gmanova import GMANOVA
    from growthmodels.models.gmanova_results import GMANOVAResults
    from growthmodels.models.growth_curve import GrowthCurve
    from growthmodels.models.growth_curve_results import GrowthCurveResults
    from growthmodels.models.nonlinear import NonlinearGrowthCurve
    from growthmodels.models.nonlinear_results import NonlinearGrowthCurveResults
    from growthmodels.models.results import load
    from growthmodels.models.study_plan import StudyPlan
    from growthmodels.prediction.intervals import Prediction
    from growthmodels.prediction.posterior import BayesPrediction, Region
    from growthmodels.report.curve_plots import plot_profiles
    from growthmodels.resampling.bootstrap import Bootstrap
    from growthmodels.resampling.cross_validation import CrossValidation
    from growthmodels.specification.choices import BoxCox

__version__ = "0.2.0"

__all__ = [
    "GMANOVA",
    "SITAR",
    "BayesPrediction",
    "BayesResults",
    "Bootstrap",
    "BoxCox",
    "ChiSquareTest",
    "CrossValidation",
    "DataWarning",
    "Description",
    "GMANOVAResults",
    "GrowthCurve",
    "GrowthCurveResults",
    "InputError",
    "LackOfFitTest",
    "MarginalMeans",
    "MultivariateTest",
    "NonlinearGrowthCurve",
    "NonlinearGrowthCurveResults",
    "Prediction",
    "Region",
    "SmallSampleWarning",
    "StudyPlan",
    "Summary",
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
    "BayesPrediction": "prediction.posterior",
    "BayesResults": "models.bayes_results",
    "Bootstrap": "resampling.bootstrap",
    "BoxCox": "specification.choices",
    "ChiSquareTest": "inference.hypotheses",
    "CrossValidation": "resampling.cross_validation",
    "DataWarning": "errors",
    "Description": "descriptive.description",
    "GMANOVA": "models.gmanova",
    "GMANOVAResults": "models.gmanova_results",
    "GrowthCurve": "models.growth_curve",
    "GrowthCurveResults": "models.growth_curve_results",
    "InputError": "errors",
    "LackOfFitTest": "gmanova.error_space",
    "MarginalMeans": "marginal.marginal_means",
    "MultivariateTest": "inference.hypotheses",
    "NonlinearGrowthCurve": "models.nonlinear",
    "NonlinearGrowthCurveResults": "models.nonlinear_results",
    "Prediction": "prediction.intervals",
    "Region": "prediction.posterior",
    "SITAR": "curves.sitar",
    "SmallSampleWarning": "errors",
    "StudyPlan": "models.study_plan",
    "Summary": "display.summary",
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


def _import(name: str) -> object:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in __all__:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# A type checker that saw this would accept any name.
if not TYPE_CHECKING:
    __getattr__ = _import


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
