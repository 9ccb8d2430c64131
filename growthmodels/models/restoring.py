"""Turns a saved state back into a model or results."""

from __future__ import annotations

from growthmodels.models.bayes_results import BayesResults
from growthmodels.models.dropouts import ImputedTrial
from growthmodels.models.gmanova import GMANOVA
from growthmodels.models.gmanova_results import GMANOVAResults
from growthmodels.models.growth_curve import GrowthCurve
from growthmodels.models.growth_curve_results import GrowthCurveResults
from growthmodels.models.mixture import GrowthMixture
from growthmodels.models.mixture_results import GrowthMixtureResults
from growthmodels.models.model import Model, model_of
from growthmodels.models.nonlinear import NonlinearGrowthCurve
from growthmodels.models.nonlinear_results import NonlinearGrowthCurveResults
from growthmodels.storage.document import Part, decode

# The names are part of the saved format. Each has its model, and its results if it is fitted.
_CLASSES: dict[str, tuple[type, type | None]] = {
    "GrowthCurve": (GrowthCurve, None),
    "GrowthCurveResults": (GrowthCurve, GrowthCurveResults),
    "BayesResults": (GrowthCurve, BayesResults),
    "ImputedTrial": (GrowthCurve, ImputedTrial),
    "GMANOVA": (GMANOVA, None),
    "GMANOVAResults": (GMANOVA, GMANOVAResults),
    "GrowthMixture": (GrowthMixture, None),
    "GrowthMixtureResults": (GrowthMixture, GrowthMixtureResults),
    "NonlinearGrowthCurve": (NonlinearGrowthCurve, None),
    "NonlinearGrowthCurveResults": (NonlinearGrowthCurve, NonlinearGrowthCurveResults),
}


def _restore(state: Part) -> object:
    """Rebuild a saved model or result."""
    document = decode(state)
    model_class, results_class = _CLASSES[document.class_name]
    model: Model = model_of(document.model_subclass or model_class, document.model_data)
    if results_class is None:
        return model
    return (document.subclass or results_class)(model, document.fit)


# Pickles name the function by its address in the package, which outlasts this module's.
_restore.__module__ = "growthmodels"
