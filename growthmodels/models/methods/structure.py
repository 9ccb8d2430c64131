"""Tests of the covariance, for the models that take any structure."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import pandas as pd

from growthmodels.comparison import structure_tests
from growthmodels.errors import checked_keywords
from growthmodels.inference.hypotheses import ChiSquareTest
from growthmodels.models.methods import CurveResults
from growthmodels.resampling.null import Simulation
from growthmodels.specification.arguments import Seed


class StructureTestsMixin(CurveResults):
    """Likelihood-ratio tests of the covariance."""

    @checked_keywords
    def variance_tests(
        self,
        groups: Sequence[Iterable[Hashable]] | None = None,
        *,
        reps: int | None = None,
        seed: Seed = None,
        n_jobs: int | None = 1,
    ) -> pd.DataFrame:
        """Test equal variances over time, and a grouping of them (Lee and Hsu 2003, section 3.2).

        A fit with ``variances="mean"`` is tested against equal variances.

        Parameters
        ----------
        groups : list of lists, optional
            Times that share a variance. By default, the grouping of this fit if it has one.
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-value under the null hypothesis, as `compare_lr_test` does.

        Returns
        -------
        DataFrame
            Likelihood-ratio tests: ``statistic df pvalue``.

        Examples
        --------
        >>> res.variance_tests([[8, 10], [12, 14]])["df"].to_dict()  # warns: few subjects
        {'equal vs grouped': 1, 'grouped vs distinct': 2, 'equal vs distinct': 3}
        """
        return structure_tests.variance_tests(self._fit, groups, Simulation.of(reps, seed, n_jobs))

    @checked_keywords
    def structure_test(
        self, *, reps: int | None = None, seed: Seed = None, n_jobs: int | None = 1
    ) -> ChiSquareTest:
        """Test this covariance, with any random effects, against the unstructured one.

        Both models keep any effects of clusters. With ``across=``, the alternative is
        ``Unstructured(across=...)``, whose correlation is still that of responses times that of
        times.

        Parameters
        ----------
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-value under the null hypothesis, as `compare_lr_test` does.

        Examples
        --------
        >>> res.structure_test()  # warns: few subjects
        ChiSquareTest(statistic=21.2, df=8, pvalue=0.006625)
        """
        return structure_tests.structure_test(self._fit, Simulation.of(reps, seed, n_jobs))

    @checked_keywords
    def homogeneity_tests(
        self, by: Hashable, *, reps: int | None = None, seed: Seed = None, n_jobs: int | None = 1
    ) -> pd.DataFrame:
        """Test whether groups of subjects share their variances, their correlations, or both.

        If `by` changes within a subject, as a crossover's treatment does, only variances are
        tested.

        These are Prabhala's H01 to H03, each against separate parameters for every group.

        Parameters
        ----------
        by : str
            A column that the model uses.
        reps, seed, n_jobs : optional
            With `reps`, simulate the p-value under the null hypothesis, as `compare_lr_test` does.

        Returns
        -------
        DataFrame
            Likelihood-ratio tests, in the rows ``both``, ``variance`` and ``correlation``.

        Examples
        --------
        >>> res.homogeneity_tests("sex")["df"].to_dict()
        {'both': 2, 'variance': 1, 'correlation': 1}
        """
        return structure_tests.homogeneity_tests(self._fit, by, Simulation.of(reps, seed, n_jobs))
