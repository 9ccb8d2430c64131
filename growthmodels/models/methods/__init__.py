"""Mixins with the documented methods that several public classes share."""

from growthmodels.models.methods.diagnostics import DiagnosticsMixin
from growthmodels.models.methods.marginal import MarginalMixin
from growthmodels.models.methods.tables import TablesMixin


class CurveResults(MarginalMixin, TablesMixin, DiagnosticsMixin):
    """What every model's `fit` returns. A type checker gives this type to a list of several."""
