"""The results of `GrowthCurve.fit`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from growthmodels.analysis.hypotheses import ChiSquareTest
from growthmodels.analysis.score_test import score_test_ar1
from growthmodels.arrays import Array
from growthmodels.cov_struct import CovStruct
from growthmodels.cov_struct.parts.random_effects import RandomEffects
from growthmodels.errors import InputError, listing, require_alpha
from growthmodels.fitted.record import DDF_NAMES
from growthmodels.fitted.specification import RANDOM
from growthmodels.fitting.kleinbaum import Kleinbaum, require_classical
from growthmodels.inference.adjustment import Adjustment
from growthmodels.inference.intervals import directional_slopes
from growthmodels.likelihood.conditional.forecast import empirical_bayes, subject_deviations
from growthmodels.models.linear_results import LinearResults
from growthmodels.models.structure_results import StructureResults
from growthmodels.prediction.query import on_callers_rows
from growthmodels.report import summary as summaries
from growthmodels.resampling.profiling import ExponentProfile, Profile
from growthmodels.resampling.refits import Refit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class GrowthCurveResults(LinearResults, StructureResults, tag="GrowthCurveResults"):
    """A fitted `GrowthCurve`.

    Attributes
    ----------
    params : Series
        The coefficients of the mean, in the order of the rows of `xi`.
    converged : bool
        Whether the search ended at a maximum at which the covariance is identified.
    boundary : list of str
        The names in `theta` that lie on the edge of their range, such as a variance of zero.
    nobs, n_subjects : int
        The numbers of rows and of subjects used.

    Examples
    --------
    >>> res.converged, res.nobs, res.theta.round(2).to_dict()
    (True, 108, {'sigma': 2.21, 'rho': 0.61})
    """

    def _refitted(self, structure: CovStruct, formulas: Mapping[str, Any] | None = None) -> Any:
        return self.model._variant(structure, formulas).fit(
            reml=self.method == "REML", ddf="residual"
        )

    @property
    def _refit(self) -> Refit:
        return Kleinbaum.of(self.model).refit if self.method == "Kleinbaum" else super()._refit

    def _adjustment(self) -> Adjustment:
        model, need = (
            self.model,
            "mv_test needs complete data and one plain Unstructured() covariance. Use test_xi.",
        )
        require_classical(model._spec, need)
        short = int((model._rows.subjects.sizes < len(model._spec.design.axis.occasions)).sum())
        if short:
            raise InputError(f"{short} subject(s) miss an occasion, but {need}")
        try:
            if model.n_subjects - len(self.xi) < model.B.shape[1]:
                raise InputError("There are too few subjects for the occasions.")
            return model._sufficient().khatri()
        except InputError as error:
            raise InputError(f"{error} mv_test cannot be used; use test_xi.") from None

    def _joint_root(self) -> Array:
        solution, fit = self._solution, self._fit
        if not len(solution.lmbda):
            return fit.wald.root
        if self.cov_type != "nonrobust":
            raise InputError(
                "joint=True is for the model's own covariance. Fit with cov_type='nonrobust'."
            )
        c = len(solution.coefficients)
        followed = directional_slopes(
            lambda x: replace(solution, coefficients=x[:c], lmbda=x[c:]).params,
            np.concatenate([solution.coefficients, solution.lmbda]),
            np.vstack([fit.details["drift"], fit.x_root[len(solution.z) :]]),
        )
        return np.hstack([fit.wald.root, followed])

    @property
    def _effects(self) -> RandomEffects:
        if self._solution.covariance.effects is None:
            raise InputError("The model has no random effects. Build it with re_formula=.")
        return self._solution.covariance.effects

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of the random effects.

        Examples
        --------
        >>> mixed.cov_re.round(2)
                   Intercept   age
        Intercept       4.56 -0.20
        age            -0.20  0.02
        """
        solution, names = self._solution, list(self._effects.columns)
        return pd.DataFrame(
            self._effects.covariance(solution.z[solution.covariance.at.effects], solution.unit),
            names,
            names,
        )

    @property
    def random_effects(self) -> pd.DataFrame:
        """The empirical Bayes estimates, with a row per subject.

        Examples
        --------
        >>> mixed.random_effects.loc["F01"].round(2).to_dict()
        {'Intercept': -0.68, 'age': -0.04}
        """
        names = list(self._effects.columns)
        return pd.DataFrame(
            empirical_bayes(self._solution, self.model._rows)[0], self.model._subjects, names
        )

    @property
    def random_effects_cov(self) -> Mapping[Any, pd.DataFrame]:
        """The mean squared error of each subject's `random_effects`, if the parameters were known.

        Examples
        --------
        >>> mixed.random_effects_cov["F01"].shape
        (2, 2)
        """
        names = list(self._effects.columns)
        return _BySubject(
            self.model._subjects, empirical_bayes(self._solution, self.model._rows)[1], names
        )

    @property
    def fittedvalues_subject(self) -> pd.Series:
        """`fittedvalues` plus each subject's estimated random effects.

        Examples
        --------
        >>> mixed.fittedvalues_subject.head(2).round(1).tolist()
        [20.2, 21.1]
        """
        rows, solution = self.model._rows, self._solution
        deviations = self._effects and subject_deviations(solution, rows)
        return on_callers_rows(
            self.model._layout,
            solution.transformed(solution.fitted(rows) + deviations, rows.segment),
        )

    def score_test_ar1(self, step: Any = None) -> ChiSquareTest:
        """Test independent errors against AR(1) ones, by Chi and Reinsel's score statistic.

        The statistic is evaluated at the ML estimates, even if this fit used REML.

        Parameters
        ----------
        step : float or "occasion", optional
            The time that makes one lag, as in `AR`.

        Returns
        -------
        ChiSquareTest

        Examples
        --------
        >>> mixed.score_test_ar1().df
        1
        """
        return score_test_ar1(self.model, step)

    def _exponent_profiles(self) -> dict[str, Profile]:
        solution = self._solution
        if not len(solution.lmbda):
            raise InputError("No Box-Cox exponent was estimated. Build the model with boxcox=True.")
        names = solution.mean.scale.names
        return {name: ExponentProfile(self.model, self._fit, j) for j, name in enumerate(names)}

    def boxcox_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the profile likelihood interval of each Box-Cox exponent, of level 1 - `alpha`.

        Returns
        -------
        DataFrame
            ``estimate lower upper``. `theta_table` has the standard error.

        Examples
        --------
        >>> transformed.boxcox_conf_int().round(2)
                estimate  lower  upper
        lambda      0.84   0.58    1.2
        """
        require_alpha(alpha)
        profiles = self._exponent_profiles()
        rows = [
            [profile.center, *profile.interval(special.chdtri(1, alpha), name)]
            for name, profile in profiles.items()
        ]
        return pd.DataFrame(rows, list(profiles), ["estimate", "lower", "upper"])

    def plot_boxcox(self, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw the profile log-likelihood of each Box-Cox exponent, with its interval.

        Examples
        --------
        >>> figure = transformed.plot_boxcox()
        """
        from growthmodels.report import plotting

        require_alpha(alpha)
        return plotting.plot_boxcox(self._exponent_profiles(), alpha, ax)

    def _summary_parts(self, alpha: float) -> summaries.Parts:
        spec, facts = self.model._spec, self.model._describe()
        effects, box_cox = spec.covariance.effects, spec.options["boxcox"]
        if effects:
            terms = spec.design.formulas[RANDOM].text.lstrip("~ ")
            facts["Covariance"] += f" with random effects {terms}"
            if effects.diagonal or effects.rank < len(effects.columns):
                facts["Covariance"] += (
                    ", diagonal" if effects.diagonal else f", rank {effects.rank}"
                )
        if box_cox:
            facts["Box-Cox"] = box_cox._describe()
        tests = (
            "asymptotic"
            if self.ddf == "asymptotic"
            else f"{DDF_NAMES[self.ddf]} degrees of freedom"
        )
        if self.cov_type != "nonrobust":
            tests += f", {self.cov_type} sandwich standard errors"
        parts = summaries.iterated(self, "Growth curve model", facts, tests, alpha)
        if self.method == "Kleinbaum":
            facts["Method"] = "Kleinbaum's one step from pairwise covariances"
        if box_cox:
            parts.notes.append("Coefficients are on the transformed scale.")
        if box_cox and box_cox.lmbda is None:
            parts.notes.append(
                "Their standard errors and tests are conditional on lambda; "
                "cov_params(joint=True) allows for estimating it."
            )
        return parts


class _BySubject(Mapping[Any, pd.DataFrame]):
    """Labels a subject's matrix only when it is asked for, as there may be millions."""

    def __init__(self, subjects: pd.Index, matrices: Array, names: list[str]) -> None:
        self._subjects, self._matrices, self._names = subjects, matrices, names

    def __getitem__(self, subject: Any) -> pd.DataFrame:
        return pd.DataFrame(
            self._matrices[self._subjects.get_loc(subject)], self._names, self._names
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self._subjects)

    def __len__(self) -> int:
        return len(self._subjects)

    def __repr__(self) -> str:
        return f"<matrices for the subjects {listing(self._subjects)}>"
