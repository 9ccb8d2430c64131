"""The tag under which each record is saved.

Tags and field names are the saved format. A class may be moved or renamed freely, but a change
to a tag or to a field, or to what a field means, needs a new format version and a migration.
"""

from growthmodels import cov_struct as cs
from growthmodels import curves
from growthmodels.cov_struct import (
    antedependence,
    ar,
    arma,
    custom,
    exchangeable,
    fixed,
    independence,
    markov,
    toeplitz,
    unstructured,
)
from growthmodels.cov_struct.parts.covariance import Covariance
from growthmodels.cov_struct.parts.lags import Lags
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.variances import TimeGroups, Variances
from growthmodels.curves.function import Function
from growthmodels.curves.surface import Surface
from growthmodels.data.clock import Clock
from growthmodels.data.columns import Column
from growthmodels.data.design import Design, Sample
from growthmodels.data.followers import Follower
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.factors import Factor
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.formula import Formula, Piece
from growthmodels.data.matrices import BasisRow
from growthmodels.data.reading import Census
from growthmodels.data.time_axis import TimeAxis
from growthmodels.fitted.box_cox import BoxCox
from growthmodels.fitted.record import Fit
from growthmodels.fitted.specification import Specification
from growthmodels.inference.adjustment import Adjustment, Hotelling, Sufficient
from growthmodels.inference.between_within import BetweenWithin
from growthmodels.inference.kenward_roger import KenwardRoger
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import Constant, Wald
from growthmodels.likelihood.bayes.posterior import Posterior
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.curve import CurveMean
from growthmodels.likelihood.mean.linear import LinearMean
from growthmodels.likelihood.mean.scale import BoxCoxScale, Scale
from growthmodels.likelihood.solution import Solution

TYPES: dict[str, type] = {
    "AR": cs.AR,
    "ARMA": cs.ARMA,
    "Antedependence": cs.Antedependence,
    "Exchangeable": cs.Exchangeable,
    "Fixed": cs.Fixed,
    "Independence": cs.Independence,
    "Markov": cs.Markov,
    "Parameter": cs.Parameter,
    "Toeplitz": cs.Toeplitz,
    "Unstructured": cs.Unstructured,
    "AntedependenceKernel": antedependence.AntedependenceKernel,
    "AR1Kernel": ar.AR1Kernel,
    "ARMAKernel": arma.ARMAKernel,
    "CustomKernel": custom.CustomKernel,
    "ExchangeableKernel": exchangeable.ExchangeableKernel,
    "FixedKernel": fixed.FixedKernel,
    "IndependenceKernel": independence.IndependenceKernel,
    "MarkovKernel": markov.MarkovKernel,
    "ToeplitzKernel": toeplitz.ToeplitzKernel,
    "UnstructuredKernel": unstructured.UnstructuredKernel,
    "Covariance": Covariance,
    "Lags": Lags,
    "RandomEffects": RandomEffects,
    "TimeGroups": TimeGroups,
    "Variances": Variances,
    "Gompertz": curves.Gompertz,
    "Logistic": curves.Logistic,
    "Richards": curves.Richards,
    "VonBertalanffy": curves.VonBertalanffy,
    "Function": Function,
    "Surface": Surface,
    "BasisRow": BasisRow,
    "Census": Census,
    "Clock": Clock,
    "Column": Column,
    "Design": Design,
    "Expression": Expression,
    "Factor": Factor,
    "Follower": Follower,
    "Form": Form,
    "Formula": Formula,
    "Piece": Piece,
    "Sample": Sample,
    "TimeAxis": TimeAxis,
    "Adjustment": Adjustment,
    "BetweenWithin": BetweenWithin,
    "Constant": Constant,
    "Hotelling": Hotelling,
    "KenwardRoger": KenwardRoger,
    "Sandwich": Sandwich,
    "Satterthwaite": Satterthwaite,
    "Sufficient": Sufficient,
    "Wald": Wald,
    "Aliasing": Aliasing,
    "BoxCoxScale": BoxCoxScale,
    "CurveMean": CurveMean,
    "LinearMean": LinearMean,
    "Posterior": Posterior,
    "Scale": Scale,
    "Solution": Solution,
    "BoxCox": BoxCox,
    "Fit": Fit,
    "Specification": Specification,
}
