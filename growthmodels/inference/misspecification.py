"""Notices a covariance that the residuals contradict, and names an effect that it may lack."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from growthmodels.arrays import Array, Runs, inverse_cholesky, lengths, unit_rows
from growthmodels.cov_struct import Independence
from growthmodels.cov_struct.parts.random_effects import CLUSTER, SUBJECT
from growthmodels.errors import InputError
from growthmodels.inference.reml_estimate import residual_rows
from growthmodels.inference.sandwich import Sandwich
from growthmodels.likelihood.factored_covariance import factored
from growthmodels.prediction.blups import subject_deviations
from growthmodels.specification.arguments import bar_of
from growthmodels.specification.specification import grouping_keys

if TYPE_CHECKING:
    from growthmodels.estimation.record import Fit

# The most that each check may speak of a true model.
_LEVEL = 0.01
# Standard errors that are too small by this factor leave a 95% interval with 90%.
_LEAST_RATIO = 1.2
# Between neighbouring rows, this adds about a fifth to the variance of a mean.
_LEAST_CORRELATION = 0.1
# The residuals show at least half of an estimate's variance if two units share in it equally,
# and none if it rests on one. Below this share, the sandwich says nothing about it.
_LEAST_SHARE = 0.3
# With this many degrees of freedom, ML's variances are as good as REML's.
_MANY = 100
# Columns such as t and its square are much alike, so a later one must gain this much more.
_MARGIN = 4


class _Excess(NamedTuple):
    """The sandwich's standard error of something, as a multiple of the model's."""

    label: str
    ratio: float
    df: float


def sandwich_note(fit: Fit) -> str:
    """Say so if the model's standard errors are clearly below the sandwich's; else be empty."""
    is_usual = fit.method in ("ML", "REML") and fit.cov_type == "nonrobust" and not fit.closed_form
    if not is_usual or not _can_be_checked(fit) or len(fit.rows.units) < 2:
        return ""
    try:
        with np.errstate(all="ignore"):
            z = fit.solution.z
            excess, residuals = _excess(fit, z)
            if excess and not fit.reml and (excess.df < _MANY or not fit.is_large):
                # ML's variances are too small even if the model is right, so REML's must fail too.
                if fit.reml_estimate is None:
                    return ""
                z = fit.reml_estimate.z
                excess, residuals = _excess(fit, z)
            if excess is None:
                return ""
            effect = _likely_effect(fit, z, residuals)
    except (InputError, np.linalg.LinAlgError):
        # The covariance cannot be factored, or the coefficients are confounded.
        return ""
    remedy = f"An effect may be missing: try {effect}" if effect else "Try another covariance"
    robust = ', or fit with cov_type="CR2"' if fit.spec.is_linear else ""
    robust += ' and ddf="satterthwaite"' * (fit.ddf == "kenward-roger")
    return (
        f"The covariance looks wrong: the sandwich's standard error of {excess.label} is about "
        f"{excess.ratio:.1f} times the model's. {remedy}{robust}."
    )


def correlation_warning(fit: Fit) -> str:
    """Say so if a curve takes a subject's rows as independent, and they plainly are not.

    Under independent symmetric errors, the products of neighbours have independent signs. Their
    sum over the root of their sum of squares then has tails no heavier than about the normal's,
    whatever the rows' variances (Efron 1969, Student's t-test under symmetry conditions).
    """
    spec, solution = fit.spec, fit.solution
    is_plain = not spec.is_linear and isinstance(spec.structure, Independence)
    if not is_plain or spec.nonlinear.random or not _can_be_checked(fit):
        return ""
    rows = fit.rows
    earlier = np.flatnonzero(np.diff(rows.subject) == 0)
    sd = solution.covariance.sd(solution.z, rows.cov_design)
    residuals = rows.weighted(solution.residuals(rows) - subject_deviations(solution, rows)) / sd
    before, after = residuals[earlier], residuals[earlier + 1]
    products, size = before * after, float(np.sqrt((before @ before) * (after @ after)))
    if not products.sum() > _LEAST_CORRELATION * size:
        return ""
    # Fitting takes the covariance of two fitted values from that of their residuals.
    errors = rows.weighted(solution.gradient(rows) @ fit.wald.root) / (solution.scale * sd[:, None])
    taken = np.vdot(errors[earlier], errors[earlier + 1]) * min(1.0, size / len(earlier))
    # The effects of clusters absorb most of the coefficients' error.
    taken *= not solution.covariance.terms
    if not products.sum() + taken > -special.ndtri(_LEVEL) * np.sqrt(products @ products):
        return ""
    correlation = products.sum() / size
    return (
        f"A subject's successive residuals are correlated ({correlation:.2f}), but the model takes "
        "them as independent, so its intervals are too short. Name the parameters in which "
        'subjects differ with random=[...], or give a cov_struct such as "markov".'
    )


def _can_be_checked(fit: Fit) -> bool:
    has_subjects = fit.model_data.data is not None and fit.spec.design.subject is not None
    return has_subjects and fit.converged and not fit.undetermined


def _excess(fit: Fit, z: Array) -> tuple[_Excess | None, Array]:
    """Find a standard error that is clearly too small, if any is, and give the white residuals.

    Each sandwich variance is divided by its expectation under the model, which corrects for
    leverage as CR2 does but needs no matrix for each unit. The ratio is referred to a chi-square
    with Satterthwaite's degrees of freedom (Bell and McCaffrey 2002), at Bonferroni's level.
    """
    root, units = _root(fit), fit.rows.units
    white = factored(fit.solution.covariance, z, fit.rows).whiten(_columns(fit))
    gram = white.T @ white
    rescale = inverse_cholesky(gram[3:, 3:]).T
    design = white[:, 3:] @ rescale
    change, level, trend = gram[:3, 3:] @ rescale
    residuals = white[:, 0] - design @ change
    del white

    # The level and the trend are the same in every coding. Coefficients alone may show neither.
    rest = trend - level * (level @ trend) / (level @ level)
    rest *= rest @ rest > 1e-12 * gram[2, 2]
    contrasts = unit_rows(np.vstack([root @ rescale, level, rest]))
    labels = [*fit.spec.names, "the mean level", "the trend over time"]
    variances = lengths(contrasts @ units.sum(design * residuals[:, None]).T) ** 2

    # The greatest leverage bounds every correction, which spares a large fit most of the work.
    least = max(_LEAST_SHARE, 1 - units.sum(lengths(design) ** 2).max())
    rule = Sandwich(np.eye(len(change)), design, design, units.starts)
    variances[: len(root)] *= ~fit.spec.is_penalised
    suspects = np.flatnonzero(variances > least * _LEAST_RATIO**2)
    # Coefficients come first, since the user can look those up.
    for j in sorted(suspects, key=lambda j: (j >= len(root), -variances[j])):
        share = 1 - (units.sum(design * (design @ contrasts[j])[:, None]) ** 2).sum()
        if share > _LEAST_SHARE and variances[j] > share * _LEAST_RATIO**2:
            square, df = variances[j] / share, rule.single(contrasts[[j]])[0]
            if special.chdtrc(df, df * square) < _LEVEL / len(contrasts):
                return _Excess(labels[j], np.sqrt(square), df), residuals
    return None, residuals


def _root(fit: Fit) -> Array:
    """Leave out the directions that a smooth has shrunk to nothing."""
    return fit.wald.root[:, fit.wald.root.any(axis=0)]


def _columns(fit: Fit) -> Array:
    """Give the working model's residuals, a constant, the time, and its design well scaled."""
    rows = residual_rows(fit.solution, fit.rows)
    columns = rows.y, np.ones(len(rows)), rows.time - rows.time.mean(), rows.X @ _root(fit)
    return rows.weighted(np.column_stack(columns))


def _likely_effect(fit: Fit, z: Array, residuals: Array) -> str:
    """Write the argument that adds the effect whose scores are most overdispersed, if any are.

    Each group gets its own coefficient for a column, beside those of its random effects. Under the
    model, each of these explains a chi-square on one degree of freedom of the white residuals.
    """
    rows, covariance, spec = fit.rows, fit.solution.covariance, fit.spec
    columns = _terms(fit) if spec.is_linear else _parameters(fit)
    if not columns:
        return ""
    stacked = np.column_stack([*map(rows.weighted, columns.values()), rows.cov_design.Z])
    white, Z = np.hsplit(factored(covariance, z, rows).whiten(stacked), [len(columns)])
    spans = {term.grouping: term.columns for term in covariance.terms}
    groupings = [
        *([] if covariance.kernel.is_saturated else [SUBJECT]),
        *[CLUSTER] * (CLUSTER in rows.groups),
    ]
    best, effect = -np.inf, ""
    for grouping in groupings:
        groups = rows.runs(grouping)
        present: list[Array] = []
        for column in Z[:, spans.get(grouping, slice(0))].T:
            present.append(_remainder(column, present, groups))
        for name, column in zip(columns, white.T, strict=True):
            if not spec.is_linear and name in _random(fit, grouping):
                continue
            own = _remainder(column, present, groups)
            df, squares = groups.sum(own**2).sum(), (groups.sum(own * residuals) ** 2).sum()
            # Twice the log-likelihood that a free variance of the scores would gain.
            gain = squares - df - df * np.log(squares / df)
            if special.chdtrc(df, squares) < 0.05 and gain > best + _MARGIN:
                best, effect = gain, _argument(fit, grouping, name)
            if name == "1":
                # A slope comes with an intercept, or it would depend on its column's origin.
                present.append(own)
    return effect


def _remainder(column: Array, earlier: list[Array], groups: Runs) -> Array:
    """Take a step of Gram-Schmidt in every group. Where nothing is left, the result is zero."""
    rest = column
    for axis in earlier:
        rest = rest - axis * groups.sum(axis * rest)[groups.member]
    squares = groups.sum(rest**2)
    return rest * np.where(squares > 1e-14 * groups.sum(column**2), squares**-0.5, 0)[groups.member]


def _terms(fit: Fit) -> dict[str, Array]:
    """Give the intercept, the main effects of one column, and the time."""
    layout, design = fit.model_data.layout, fit.spec.design
    n = len(layout.rows)
    columns = {"1": np.ones(n)}
    for formula in fit.spec.mean_formulas.values():
        matrix = formula.matrix(layout.sample.table, n)
        for piece, span in formula.spans():
            if len(piece.term) == 1 == span.stop - span.start:
                columns[piece.term[0]] = matrix[layout.order, span.start]
    time, is_number = design.axis.name, design.axis.labels is None and design.clock is None
    if isinstance(time, str) and time.isidentifier() and is_number:
        columns.setdefault(time, layout.rows.time)
    return {name: c if name == "1" else c - c.mean() for name, c in columns.items()}


def _parameters(fit: Fit) -> dict[str, Array]:
    """Give the working model's derivative in each parameter that subjects could differ in."""
    design, X = fit.spec.curve_design, fit.rows.X[:, 1:]
    gradient = fit.solution.gradient(fit.rows)
    return {
        name: np.nan_to_num((gradient[:, at] * X[:, at]).sum(axis=1) / lengths(X[:, at]) ** 2)
        for name, at in design.spans.items()
        if name not in design.curve.common_parameters
    }


def _random(fit: Fit, grouping: str) -> tuple[str, ...]:
    effects = fit.spec.covariance.random.get(grouping)
    return effects.columns if effects else ()


def _argument(fit: Fit, grouping: str, name: str) -> str:
    """Write the random effects of a grouping as the user would, with one more."""
    spec = fit.spec
    if spec.is_linear:
        formula = spec.term_formulas.get(grouping)
        pieces = formula.pieces if formula else ()
        terms = dict.fromkeys(["1", *(":".join(piece.term) or "1" for piece in pieces), name])
        stem = "re" if grouping == SUBJECT else "cluster"
        text = f"{stem}_formula={_quoted(' + '.join(terms))}"
        if spec.choices.bars:
            text = bar_of(grouping_keys(spec.design)[grouping], " + ".join(terms))
    else:
        argument = "random" if grouping == SUBJECT else "cluster_random"
        text = f"{argument}=[{', '.join(map(_quoted, [*_random(fit, grouping), name]))}]"
    # A structure that holds a constant covariance leaves no room for a random intercept.
    is_taken = grouping == SUBJECT and spec.covariance.kernel.holds_constant
    return f"{text} in place of cov_struct" if is_taken else text


def _quoted(text: str) -> str:
    return repr(text) if '"' in text else f'"{text}"'
