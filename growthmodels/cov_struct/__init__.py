"""Covariance structures for the errors of one subject."""

from growthmodels.cov_struct.antedependence import Antedependence
from growthmodels.cov_struct.ar import AR
from growthmodels.cov_struct.arma import ARMA
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.custom import Custom, Parameter
from growthmodels.cov_struct.exchangeable import Exchangeable
from growthmodels.cov_struct.fixed import Fixed
from growthmodels.cov_struct.independence import Independence
from growthmodels.cov_struct.markov import Markov
from growthmodels.cov_struct.toeplitz import Toeplitz
from growthmodels.cov_struct.unstructured import Unstructured

__all__ = [
    "AR",
    "ARMA",
    "Antedependence",
    "CovStruct",
    "Custom",
    "Exchangeable",
    "Fixed",
    "Independence",
    "Markov",
    "Parameter",
    "Toeplitz",
    "Unstructured",
]
