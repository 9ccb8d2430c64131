"""Nonlinear growth curves, and the search for their starting values."""

from growthmodels.curves.base import Curve
from growthmodels.curves.gompertz import Gompertz
from growthmodels.curves.logistic import Logistic
from growthmodels.curves.richards import Richards
from growthmodels.curves.von_bertalanffy import VonBertalanffy

BUILT_IN: dict[str, Curve] = {
    curve.name: curve for curve in (VonBertalanffy(), Logistic(), Gompertz(), Richards())
}
