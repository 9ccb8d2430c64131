"""The types of the arguments that several public methods take."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

from growthmodels.curves.sitar import SITAR

Missing = Literal["drop", "raise"]
Aliased = Literal["raise", "drop"]
Ddf = Literal[
    "satterthwaite", "kenward-roger", "between-within", "residual", "asymptotic", "bootstrap"
]
CovType = Literal["nonrobust", "CR0", "CR2", "CR3"]
BlockStruct = Literal["unstructured", "diagonal", "identity", "exchangeable"]
ReStruct: TypeAlias = BlockStruct | list[BlockStruct] | tuple[BlockStruct, ...]

CurveName = Literal[
    "von_bertalanffy",
    "logistic",
    "gompertz",
    "richards",
    "logistic4",
    "preece_baines",
    "jenss_bayley",
]
CurveLike: TypeAlias = CurveName | SITAR | Callable[..., ArrayLike]
Error = Literal["additive", "multiplicative"]
Integration = Literal["laplace", "quadrature", "lindstrom-bates"]

Weighting = Literal["equal", "proportional"]
Scale = Literal["model", "response"]
PlanDdf = Literal["subjects", "asymptotic"]
