"""Growth curve models for repeated measurements, built on statsmodels."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from growthmodels import cov_struct as cov_struct
    from growthmodels import datasets as datasets
    from growthmodels.curves.sitar import SITAR as SITAR
    from growthmodels.data.formulas.polynomials import poly as poly
    from growthmodels.data.wide import to_long as to_long
    from growthmodels.descriptive.description import Description as Description
    from growthmodels.descriptive.description import describe as describe
    from growthmodels.descriptive.repeated_anova import repeated_anova as repeated_anova
    from growthmodels.display.summary import Summary as Summary
    from growthmodels.errors import DataWarning as DataWarning
    from growthmodels.errors import InputError as InputError
    from growthmodels.errors import SmallSampleWarning as SmallSampleWarning
    from growthmodels.gmanova.error_space import LackOfFitTest as LackOfFitTest
    from growthmodels.inference.hypotheses import ChiSquareTest as ChiSquareTest
    from growthmodels.inference.hypotheses import MultivariateTest as MultivariateTest
    from growthmodels.marginal.marginal_means import MarginalMeans as MarginalMeans
    from growthmodels.mixture.forecast import MixturePrediction as MixturePrediction
    from growthmodels.models.bayes_results import BayesResults as BayesResults
    from growthmodels.models.comparison import compare as compare
    from growthmodels.models.comparison import compare_forecasts as compare_forecasts
    from growthmodels.models.dropouts import ImputedTrial as ImputedTrial
    from growthmodels.models.dropouts import impute_dropouts as impute_dropouts
    from growthmodels.models.gmanova import GMANOVA as GMANOVA
    from growthmodels.models.gmanova_results import GMANOVAResults as GMANOVAResults
    from growthmodels.models.growth_curve import GrowthCurve as GrowthCurve
    from growthmodels.models.growth_curve_results import GrowthCurveResults as GrowthCurveResults
    from growthmodels.models.mixture import GrowthMixture as GrowthMixture
    from growthmodels.models.mixture_results import GrowthMixtureResults as GrowthMixtureResults
    from growthmodels.models.nonlinear import NonlinearGrowthCurve as NonlinearGrowthCurve
    from growthmodels.models.nonlinear_results import (
        NonlinearGrowthCurveResults as NonlinearGrowthCurveResults,
    )
    from growthmodels.models.saving import load as load
    from growthmodels.models.study_plan import StudyPlan as StudyPlan
    from growthmodels.prediction.intervals import Prediction as Prediction
    from growthmodels.prediction.posterior import BayesPrediction as BayesPrediction
    from growthmodels.prediction.posterior import Region as Region
    from growthmodels.report.curve_plots import plot_profiles as plot_profiles
    from growthmodels.resampling.bootstrap import Bootstrap as Bootstrap
    from growthmodels.resampling.cross_validation import CrossValidation as CrossValidation
    from growthmodels.specification.choices import BoxCox as BoxCox

__version__ = "0.2.0"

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
    "GrowthMixture": "models.mixture",
    "GrowthMixtureResults": "models.mixture_results",
    "ImputedTrial": "models.dropouts",
    "InputError": "errors",
    "LackOfFitTest": "gmanova.error_space",
    "MarginalMeans": "marginal.marginal_means",
    "MixturePrediction": "mixture.forecast",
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
    "impute_dropouts": "models.dropouts",
    "load": "models.saving",
    "plot_profiles": "report.curve_plots",
    "poly": "data.formulas.polynomials",
    "repeated_anova": "descriptive.repeated_anova",
    "to_long": "data.wide",
    # Every saved file calls this, so it must keep its name for good.
    "_restore": "models.restoring",
}
_SUBPACKAGES = ("cov_struct", "datasets")


def _import(name: str) -> object:
    if name in _HOMES:
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


# A type checker reads the imports above. If it saw `__getattr__`, it would accept any name.
if not TYPE_CHECKING:
    __all__ = sorted([*_HOMES.keys() - {"_restore"}, *_SUBPACKAGES])
    __getattr__ = _import

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
