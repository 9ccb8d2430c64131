"""The results of `NonlinearGrowthCurve.fit`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from growthmodels.analysis import derived
from growthmodels.analysis.structure_tests import ratio_table
from growthmodels.cov_struct import CovStruct
from growthmodels.curves.base import Sigmoid
from growthmodels.data.formulas.formula import Formula, Plan
from growthmodels.data.matrices import as_matrix
from growthmodels.errors import InputError, checked_keywords, listing, require_alpha
from growthmodels.fitted.specification import WITHIN
from growthmodels.fitting.curve import curve_fit
from growthmodels.inference.wald import t_quantile
from growthmodels.models.structure_results import StructureResults
from growthmodels.report import summary as summaries
from growthmodels.resampling.profiling import CoefficientProfile

At = Mapping[Hashable, Any] | None


class NonlinearGrowthCurveResults(StructureResults, tag="NonlinearGrowthCurveResults"):
    """A fitted `NonlinearGrowthCurve`.

    `llf` and `theta` are ML. The covariance of the coefficients is scaled by n / (n - p), and
    tests use t on n - p degrees of freedom, as in R's nls. With multiplicative errors,
    `fittedvalues` and `resid` are logs, and predictions are medians.

    Examples
    --------
    >>> curve.params.filter(like="K").round(3).to_dict()
    {'K:sex[female]': 0.296, 'K:sex[male]': 0.386}
    """

    @property
    def undetermined(self) -> list[str]:
        """The coefficients that the data do not determine, as when they never near an asymptote."""
        return list(self._fit.details["undetermined"])

    def _alerts(self) -> list[str]:
        if not self.undetermined:
            return super()._alerts()
        return [
            *super()._alerts(),
            f"The data do not determine {listing(self.undetermined, 12, str)}: these are poorly "
            "identified, and their estimates and Wald intervals mean little. Hold a parameter "
            "with fixed=, or try another curve.",
        ]

    def _refitted(self, structure: CovStruct, formulas: Mapping[str, Any] | None = None) -> Any:
        model, old = self.model._variant(structure, formulas), self.model._surface
        # Start also from the coefficients that come nearest to this fit's parameters.
        values = dict(
            zip(
                old.curve.parameters,
                old.parameters(self.model.exog[:, 1:], self._solution.params),
                strict=True,
            )
        )
        spans = model._surface.spans.items()
        near = np.concatenate(
            [
                np.linalg.lstsq(model.exog[:, 1:][:, span], values[name], rcond=None)[0]
                for name, span in spans
            ]
        )
        starts = [None, near] if isinstance(old.curve, Sigmoid) else [near]
        return type(self)(model, curve_fit(model, model._surface, starts, 200))

    def kimura_tests(self) -> pd.DataFrame:
        """Test that the groups share each parameter of the curve, and all of them (Kimura 1980).

        Returns
        -------
        DataFrame
            Likelihood-ratio tests, ``statistic df pvalue``, for each parameter that differs
            between groups, and for ``all``.

        Examples
        --------
        >>> curve.kimura_tests()["statistic"].round(2).to_dict()
        {'Linf': 9.49, 'K': 3.73, 't0': 1.23, 'all': 12.08}
        """
        formulas = self.model._spec.design.formulas
        varying = [
            key for key, formula in formulas.items() if key != WITHIN and len(formula.names) > 1
        ]
        if not varying:
            raise InputError(
                "Every parameter is already shared. Build the model with between='0 + group'."
            )
        shared = Formula.learn(Plan("1", ((),), {}), {}, 1, {})[0]
        nulls = {key.partition(":")[2]: [key] for key in varying} | {"all": varying}
        structure = self.model.cov_struct
        return ratio_table(
            {
                name: (self, self._refitted(structure, formulas | dict.fromkeys(keys, shared)))
                for name, keys in nulls.items()
            }
        )

    def profile_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give profile likelihood intervals of level 1 - `alpha`, in the columns 0 and 1.

        They follow the curve's nonlinearity, which `conf_int` ignores. The cut-off is set by t, so
        with independent errors they are those of R's ``confint`` for nls. An end that the data
        do not bound is infinite, and one that cannot be found is NaN, with a warning.

        Examples
        --------
        >>> curve.profile_conf_int().loc["Linf:sex[male]"].round(1).tolist()
        [53.7, 58.8]
        """
        require_alpha(alpha)
        df = self._df[0]
        square = float(t_quantile(alpha, df)) ** 2
        cutoff = self.nobs * np.log1p(square / df) if np.isfinite(df) else square
        profiles = (CoefficientProfile(self.model, self._fit, j) for j in range(len(self._names)))
        ends = [
            profile.interval(cutoff, name)
            for profile, name in zip(profiles, self._names, strict=True)
        ]
        return pd.DataFrame(ends, self._names)

    def _by_group(
        self, function: Callable[..., Any], at: At, alpha: float, lack: str
    ) -> pd.DataFrame:
        return derived.by_group(
            self.model._spec, self.model._surface, self._fit.wald, function, at, alpha, lack
        )

    @checked_keywords
    def derived(
        self, function: Callable[..., Any], at: At = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate a function of the curve's parameters in each group, by the delta method.

        Parameters
        ----------
        function : callable
            Takes all the curve's parameters, in order, as arrays.
        at : dict, optional
            Values of the variables in `between`. By default, every level of each factor, and the
            mean of each number.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            The groups, then ``estimate se df lower upper``.

        Examples
        --------
        >>> half_life = curve.derived(lambda Linf, K, t0: np.log(2) / K)
        >>> half_life["estimate"].round(2).tolist()
        [2.34, 1.8]
        """
        return self._by_group(function, at, alpha, "The function is not finite")

    def delta_method(
        self, function: Callable[[pd.Series], Any], alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate any function of `params`, such as a contrast of groups, by the delta method.

        Returns
        -------
        DataFrame
            ``estimate se df lower upper``, a row for each value that `function` returns.

        Examples
        --------
        >>> ratio = curve.delta_method(lambda p: p["Linf:sex[male]"] / p["Linf:sex[female]"])
        >>> ratio[["estimate", "se"]].round(3).to_numpy()
        array([[0.914, 0.026]])
        """
        return derived.delta_table(
            self._fit.wald, lambda params: function(self._by_coefficient(params)), alpha
        )

    def inflection(self, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the time of fastest growth in each group. The arguments are those of `derived`.

        Von Bertalanffy's curve has none, nor has Richards' with a shape of zero or less.

        Examples
        --------
        >>> model = gm.NonlinearGrowthCurve.from_formula("weight ~ day", mice, curve="logistic")
        >>> model.fit().inflection()["estimate"].round(1).tolist()
        [8.1]
        """
        function = derived.inflection(derived.built_in(self.model._surface))
        return self._by_group(function, at, alpha, "The curve has no inflection")

    def max_growth_rate(self, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the slope at the inflection in each group. The arguments are those of `derived`.

        For von Bertalanffy's curve it is the slope at size zero, ``Linf * K``.

        Examples
        --------
        >>> curve.max_growth_rate()["estimate"].round(1).tolist()
        [18.1, 21.6]
        """
        function = derived.greatest_rate(derived.built_in(self.model._surface))
        return self._by_group(function, at, alpha, "The curve has no inflection")

    def time_at(self, size: float, at: At = None, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate the age at which each group reaches `size`. See `derived` for the rest.

        Examples
        --------
        >>> curve.time_at(50)["estimate"].round(2).tolist()
        [5.67, 5.97]
        """
        target = as_matrix(size, "size")
        if target.size > 1:
            raise InputError("size must be one number. Call time_at once for each.")
        function = derived.time_at(derived.built_in(self.model._surface), target.item())
        return self._by_group(function, at, alpha, f"A curve never reaches {target.item():g}")

    def _summary_parts(self, alpha: float) -> summaries.Parts:
        options, described = self.model._spec.options, self.model._describe()
        held = "".join(f", {name} fixed at {value:g}" for name, value in options["fixed"].items())
        facts = {
            "Formula": "",
            "Curve": f"{options['curve'].name}{held}, {options['error']} errors",
            **described,
        }
        parts = summaries.iterated(
            self, "Nonlinear growth curve", facts, "residual degrees of freedom", alpha
        )
        parts.tables["Coefficients"].loc[
            self.undetermined, parts.tables["Coefficients"].columns[1:]
        ] = np.nan
        return parts
