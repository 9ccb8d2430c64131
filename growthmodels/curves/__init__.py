"""Nonlinear curves, and the search for their starting values. Importing one here registers it."""

from growthmodels.curves import gompertz as gompertz
from growthmodels.curves import jenss_bayley as jenss_bayley
from growthmodels.curves import logistic as logistic
from growthmodels.curves import logistic4 as logistic4
from growthmodels.curves import preece_baines as preece_baines
from growthmodels.curves import richards as richards
from growthmodels.curves import von_bertalanffy as von_bertalanffy
from growthmodels.curves.base import BUILT_IN as BUILT_IN
