"""Covariance structures for the errors of one subject. Importing one here registers it."""

from growthmodels.cov_struct.antedependence import Antedependence as Antedependence
from growthmodels.cov_struct.ar import AR as AR
from growthmodels.cov_struct.arma import ARMA as ARMA
from growthmodels.cov_struct.base import STRUCTURES as _STRUCTURES
from growthmodels.cov_struct.base import CovStruct
from growthmodels.cov_struct.custom import Custom, Parameter
from growthmodels.cov_struct.exchangeable import Exchangeable as Exchangeable
from growthmodels.cov_struct.fixed import Fixed as Fixed
from growthmodels.cov_struct.gaussian import Gaussian as Gaussian
from growthmodels.cov_struct.independence import Independence as Independence
from growthmodels.cov_struct.markov import Markov as Markov
from growthmodels.cov_struct.matern import Matern as Matern
from growthmodels.cov_struct.toeplitz import Toeplitz as Toeplitz
from growthmodels.cov_struct.unstructured import Unstructured as Unstructured

__all__ = ["CovStruct", "Custom", "Parameter", *_STRUCTURES]
