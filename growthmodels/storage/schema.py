"""The records of the saved format: each one's tag, and the names of its fields.

The tags and the names here are the format. The classes may move or be renamed freely, and so
may a field: ``stored=attribute`` gives both its names. A record may gain a field at the end, if the
class has a default under which older files mean what they did. Any other change
needs a new format and a migration.
"""

from __future__ import annotations

from typing import Any

from growthmodels.cov_struct.base import STRUCTURES
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.cov_struct.parts.smooths import Smooths
from growthmodels.cov_struct.parts.variance_function import TimeGroups, VarianceCovariates
from growthmodels.curves import BUILT_IN
from growthmodels.curves.function import Function
from growthmodels.curves.sitar import ShiftedSpline
from growthmodels.data.clock import Clock
from growthmodels.data.column_facts import ColumnFacts
from growthmodels.data.columns import Column
from growthmodels.data.design import Design, Sample
from growthmodels.data.formulas.expressions import Expression
from growthmodels.data.formulas.factors import Factor
from growthmodels.data.formulas.forms import Form
from growthmodels.data.formulas.formula import Formula, Piece
from growthmodels.data.matrices import BasisRow
from growthmodels.data.nested_factors import NestedFactor
from growthmodels.data.reading import SampleCounts
from growthmodels.data.response_transform import ResponseTransform
from growthmodels.data.time_axis import TimeAxis
from growthmodels.data.time_derived import TimeDerived
from growthmodels.estimation.record import ClosedForm
from growthmodels.gmanova.adjustment import Adjustment, Hotelling, Sufficient
from growthmodels.inference.between_within import BetweenWithin
from growthmodels.inference.kenward_roger import KenwardRoger
from growthmodels.inference.reml_estimate import REMLEstimate
from growthmodels.inference.replicates import Replicates
from growthmodels.inference.sandwich import Sandwich
from growthmodels.inference.satterthwaite import Satterthwaite
from growthmodels.inference.wald import Constant, Penalty, Wald
from growthmodels.likelihood.mean.aliasing import Aliasing
from growthmodels.likelihood.mean.transform import BoxCoxTransform, Transform
from growthmodels.nonlinear.approximation import Approximation
from growthmodels.specification.choices import BoxCox, Choices, Classes, Linear, Nonlinear
from growthmodels.specification.fingerprint import Fingerprint
from growthmodels.storage.encoding import Record

RECORDS: dict[str, tuple[type, str]] = {
    # What the user chose.
    "Choices": (
        Choices,
        "mean structure re_struct re_rank aliased cluster_struct has_structure "
        "bars crossed_structs",
    ),
    "Linear": (Linear, "boxcox closed_form classes"),
    "Classes": (Classes, "count common vary"),
    "Nonlinear": (Nonlinear, "curve fixed error random lognormal held cluster_random"),
    "Approximation": (Approximation, "method points"),
    "BoxCox": (BoxCox, "lmbda shift segments"),
    "Function": (Function, "function"),
    "SITAR": (ShiftedSpline, "knots center"),
    # How to read a frame.
    "Design": (
        Design,
        "response formulas subject axis weights groups kinds clock reference "
        "followers=time_derived cluster ties=dependencies facts crossed",
    ),
    "Formula": (Formula, "text factors pieces names blocks"),
    "Piece": (Piece, "term factors codings"),
    "Factor": (Factor, "name expression levels width is_rowwise sources"),
    "Expression": (Expression, "code columns captured states forms"),
    "Form": (Form, "kind clock zone freq"),
    "BasisRow": (BasisRow, "times values"),
    "Follower": (TimeDerived, "values group levels means"),
    "ColumnFacts": (ColumnFacts, "levels determinants nested response"),
    "NestedFactor": (NestedFactor, "inner outer observed"),
    "ResponseTransform": (ResponseTransform, "function low high sd is_increasing is_affine"),
    "TimeAxis": (TimeAxis, "name occasions labels ordered clock is_abridged"),
    "Clock": (Clock, "origin zone wall freq"),
    "Aliasing": (Aliasing, "kept dropped recipe"),
    # The rows.
    "Sample": (Sample, "table labels time index positions"),
    "Column": (Column, "values kind levels ordered zone freq"),
    "Census": (
        SampleCounts,
        "n_rows n_subjects rows_dropped subjects_dropped notes n_clusters emptied "
        "n_crossed changing",
    ),
    "Fingerprint": (Fingerprint, "rows mean"),
    # Working coordinates.
    "RandomEffects": (RandomEffects, "columns basis rank diagonal blocks prefix"),
    "Smooths": (Smooths, "effects columns mixing lines can_grow"),
    "Covariates": (VarianceCovariates, "names center basis sign"),
    "Scale": (Transform, "spread=sd"),
    "BoxCoxScale": (BoxCoxTransform, "spread=sd shift segments known log_center absorbed shares"),
    "TimeGroups": (TimeGroups, "suffixes axis classes"),
    # Rules for degrees of freedom.
    "Wald": (Wald, "params root rule centred intercepts origin unidentified unpenalised penalty"),
    "Penalty": (Penalty, "columns prior_root"),
    "Constant": (Constant, "df"),
    "Satterthwaite": (Satterthwaite, "root theta_root slopes=derivatives"),
    "KenwardRoger": (KenwardRoger, "root theta_root slopes=derivatives"),
    "BetweenWithin": (BetweenWithin, "directions between within"),
    "Sandwich": (Sandwich, "root design adjusted starts"),
    "Hotelling": (Hotelling, "df shape root"),
    "Replicates": (Replicates, "errors roots truth x x_roots boundary n_failed floor"),
    # What intervals for subjects need once the rows are gone.
    "Restricted": (REMLEstimate, "z rule converged"),
    # GMANOVA.
    "ClosedForm": (ClosedForm, "adjustment description terms covariates weight_matrix"),
    "Adjustment": (Adjustment, "data coefficients between within regression"),
    "Sufficient": (Sufficient, "n a_basis b_basis curves means root"),
}
_TAGS = {kind: tag for tag, (kind, _) in RECORDS.items()}


def field_names(names: str) -> dict[str, str]:
    """Give the attribute of each stored name in a list."""
    return {name.split("=")[0]: name.split("=")[-1] for name in names.split()}


def picked(source: object, names: str) -> dict[str, object]:
    """Read an object's attributes, under their stored names."""
    return {stored: getattr(source, name) for stored, name in field_names(names).items()}


def arguments(part: dict[str, Any], names: str) -> dict[str, Any]:
    """Undo `picked`, for the fields that a file has."""
    return {name: part[stored] for stored, name in field_names(names).items() if stored in part}


def as_record(value: Any) -> Record | None:
    """Take one of the library's objects apart. Structures and curves go by their public names."""
    kind = type(value)
    if kind in _TAGS:
        return Record(_TAGS[kind], picked(value, RECORDS[_TAGS[kind]][1]))
    if STRUCTURES.get(kind.__name__) is kind:
        return Record("Structure", {"name": kind.__name__, "options": dict(vars(value))})
    if any(value is curve for curve in BUILT_IN.values()):
        return Record("Curve", {"name": value.name})
    return None


def built(value: Any, seen: dict[int, Any]) -> Any:
    """Turn every record within a value into its object."""
    if type(value) in (list, tuple):
        return type(value)(built(item, seen) for item in value)
    if type(value) is dict:
        return {key: built(item, seen) for key, item in value.items()}
    if not isinstance(value, Record):
        return value
    if id(value) not in seen:
        seen[id(value)] = _object(value.tag, built(value.fields, seen))
    return seen[id(value)]


def _object(tag: str, fields: dict[str, Any]) -> Any:
    if tag == "Curve":
        return BUILT_IN[fields["name"]]
    if tag != "Structure":
        return RECORDS[tag][0](**arguments(fields, RECORDS[tag][1]))
    # The options were checked when the structure was made; those that are newer take defaults.
    structure = object.__new__(STRUCTURES[fields["name"]])
    vars(structure).update(fields["options"])
    return structure
