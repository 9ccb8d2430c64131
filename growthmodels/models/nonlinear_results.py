"""The results of `NonlinearGrowthCurve.fit`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

from growthmodels.comparison.structure_tests import kimura_tests
from growthmodels.curves.function import taking_parameters
from growthmodels.errors import checked_keywords
from growthmodels.marginal import derived
from growthmodels.marginal.reference_grid import At
from growthmodels.models.methods.mixed import RandomEffectsMixin
from growthmodels.models.methods.structure import StructureTestsMixin
from growthmodels.nonlinear.profile import curve_intervals
from growthmodels.prediction import effects
from growthmodels.resampling.null import Simulation
from growthmodels.specification.arguments import Seed
from growthmodels.specification.specification import CLUSTER

if TYPE_CHECKING:
    from growthmodels.models.nonlinear import NonlinearGrowthCurve


class NonlinearGrowthCurveResults(RandomEffectsMixin, StructureTestsMixin):
    """A fitted `NonlinearGrowthCurve`.

    Without random effects, the covariance of the coefficients is scaled by n / (n - p), and tests
    use t on n - p degrees of freedom, as in R's nls. With them, standard errors and Satterthwaite's
    degrees of freedom are those of the model linearised at each subject's own curve. `params`,
    `fittedvalues` and predictions without `given` are then those of the typical subject, whose
    effects are zero. That curve need not be the population's mean.

    With multiplicative errors, `fittedvalues` and `resid` are logs, and predictions are medians.

    Examples
    --------
    >>> curve.params.filter(like="K").round(3).to_dict()
    {'K:sex[female]': 0.296, 'K:sex[male]': 0.386}
    """

    model: NonlinearGrowthCurve

    @property
    def subject_params(self) -> pd.DataFrame:
        """Each subject's own values of all the curve's parameters, in a model with ``random=``.

        They include the effects of the subject's cluster.

        Examples
        --------
        >>> orange = gm.datasets.load("orange")
        >>> trees = gm.NonlinearGrowthCurve.from_formula(
        ...     "circumference ~ age", orange, curve="logistic", subject="tree", random="asymptote"
        ... ).fit()
        >>> trees.subject_params["asymptote"].round().tolist()
        [162.0, 224.0, 155.0, 232.0, 187.0]
        """
        return effects.subject_params(self._fit)

    @property
    def cov_cluster(self) -> pd.DataFrame:
        """The covariance of the random effects of a cluster, in a model with ``cluster_random=``.

        Examples
        --------
        >>> broods.cov_cluster.shape
        (1, 1)
        """
        return effects.covariance(self._fit, CLUSTER)

    @property
    def cluster_effects(self) -> pd.DataFrame:
        """The conditional modes of the clusters' effects, with a row per cluster.

        Examples
        --------
        >>> broods.cluster_effects.shape
        (20, 1)
        """
        return effects.estimates(self._fit, CLUSTER)

    @property
    def undetermined(self) -> list[str]:
        """The coefficients that the data do not determine, as when they never near an asymptote."""
        return list(self._fit.undetermined)

    @checked_keywords
    def kimura_tests(
        self, *, reps: int | None = None, seed: Seed = None, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Test that the groups share each parameter of the curve, and all of them (Kimura 1980).

        Parameters
        ----------
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-values, as `compare_lr_test` does.

        Returns
        -------
        DataFrame
            Likelihood-ratio tests, ``statistic df pvalue``, for each parameter that differs
            between groups, and for ``all``.

        Examples
        --------
        >>> curve.kimura_tests()["statistic"].round(2).to_dict()  # warns: few rows
        {'Linf': 9.49, 'K': 3.73, 't0': 1.23, 'all': 12.08}
        """
        return kimura_tests(self._fit, Simulation.of(reps, seed, n_jobs))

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
        return curve_intervals(self._fit, alpha)

    @checked_keywords
    def derived(
        self,
        function: Callable[..., ArrayLike],
        at: At = None,
        alpha: float = 0.05,
        *,
        subjects: bool = False,
    ) -> pd.DataFrame:
        """Estimate a function of the curve's parameters in each group, by the delta method.

        Parameters
        ----------
        function : callable
            Takes arrays of the parameters that its arguments name. If they have other names, it
            takes all the curve's parameters, in order.
        at : dict, optional
            Values of the variables in `between`. By default, every level of each factor, and the
            mean of each number.
        alpha : float
            One minus the level of the intervals.
        subjects : bool
            Give a row for each subject of a mixed model, from its own parameters.

        Returns
        -------
        DataFrame
            The groups or the subjects, then ``estimate se df lower upper``.

        Examples
        --------
        >>> half_life = curve.derived(lambda K: np.log(2) / K)
        >>> half_life["estimate"].round(2).tolist()
        [2.34, 1.8]
        """
        function = taking_parameters(function, self._fit.spec.curve_design.curve.parameters)
        return derived.of_parameters(self._fit, function, at, alpha, subjects)
