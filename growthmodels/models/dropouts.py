"""Reference-based imputation of a trial's dropouts, and its results."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Literal

import pandas as pd

from growthmodels.data.frames import FrameLike, as_frame
from growthmodels.dropout import pooling
from growthmodels.dropout.ancova import Ancova
from growthmodels.dropout.imputing import impute
from growthmodels.dropout.record import Delta, Imputations, place_of
from growthmodels.errors import InputError, checked_keywords, listing, require_choice, require_count
from growthmodels.models.growth_curve import GrowthCurve
from growthmodels.models.saving import Saveable
from growthmodels.report.tipping import plot_tipping
from growthmodels.specification.arguments import Seed, callers_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REPS = 200


@checked_keywords
def impute_dropouts(
    model: GrowthCurve,
    arm: Hashable,
    reference: Hashable = "placebo",
    strategy: Literal["MAR", "J2R", "CR", "CIR", "LMCF"] = "J2R",
    events: FrameLike | None = None,
    method: Literal["conditional-mean", "multiple"] = "conditional-mean",
    reps: int = _REPS,
    seed: Seed = 0,
    n_jobs: int | None = 1,
    data: FrameLike | None = None,
) -> ImputedTrial:
    """Fill in a trial's missed visits, under an assumption about those who left.

    Parameters
    ----------
    model : GrowthCurve
        The imputation model, over visits that the subjects share. It is fitted by REML. A missed
        visit may be an absent row or a NaN, and a subject with only NaN is imputed too.
    arm : str
        The column of arms, which the model's mean must use.
    reference : label
        The arm that the others are compared with, and borrow from.
    strategy : {"MAR", "J2R", "CR", "CIR", "LMCF"}
        Missing at random, jump to reference, copy reference, copy increments in reference, or last
        mean carried forward. It applies from the visit after a subject's last.
    events : DataFrame, optional
        The subject, the first affected time and the ``strategy``, for those who differ. Values that
        were observed after an event other than MAR stay in the analysis, but not in the fit.
    method : {"conditional-mean", "multiple"}
        One expected value for each, with jackknife standard errors; or random draws from fits to
        bootstrap samples, with Rubin's rules.
    reps : int
        The number of imputations for "multiple".
    seed : int or Generator, optional
        Gives the same imputations for any number of workers.
    n_jobs : int
        Workers for joblib; -1 uses every core, or a whole Dask cluster.
    data : DataFrame, optional
        The trial's rows, which are needed only if the model was opened from a file.

    Returns
    -------
    ImputedTrial

    Examples
    --------
    >>> imputed = gm.impute_dropouts(jumped.model, "arm", reference="placebo", strategy="CR")
    >>> imputed.ancova("baseline")["estimate"].round(2).tolist()
    [-1.6, -1.78, -3.15]
    """
    if not isinstance(model, GrowthCurve):
        raise InputError(f"Pass a GrowthCurve, such as result.model, not a {type(model).__name__}.")
    require_choice("method", method, ("conditional-mean", "multiple"))
    require_count("reps", reps, 2)
    if method != "multiple" and (reps != _REPS or seed != 0):
        raise InputError(
            "Conditional means draw nothing. For reps and seed, use method='multiple'."
        )
    if data is None and model._source is None:
        raise InputError(
            "Imputation needs the frame of the trial, with its missed visits. Build the model with "
            "from_formula, or for a saved model pass data=."
        )
    frame = model._source.frame() if data is None and model._source else as_frame(data)
    count = reps if method == "multiple" else None
    record = impute(model._model_data, frame, arm, reference, strategy, events, count, seed, n_jobs)
    return ImputedTrial(model, record)


class ImputedTrial(Saveable[Imputations]):
    """What `impute_dropouts` returns. Each of its tables says how it was found.

    Attributes
    ----------
    model : GrowthCurve
    method : str
    n_subjects : int
        The subjects who were randomised, with or without a response.

    Examples
    --------
    >>> jumped
    ImputedTrial of 100 subjects.
    Conditional means, with jackknife standard errors. Imputed: 34 subject(s) by J2R.
    """

    def __init__(self, model: GrowthCurve, fit: Imputations) -> None:
        super().__init__(model, fit)
        self.method, self.n_subjects = fit.method, len(fit.subjects)

    def __repr__(self) -> str:
        return f"ImputedTrial of {self.n_subjects:,} subjects.\n{self._fit.description}"

    @checked_keywords
    def ancova(self, covariates: str = "1", delta: Delta = 0, alpha: float = 0.05) -> pd.DataFrame:
        """Compare each arm with the reference at each visit, by least squares.

        Parameters
        ----------
        covariates : str
            Terms to adjust for, such as ``"baseline + sex"``.
        delta : float or dict
            Added to the other arms' imputed values after dropout. A dict gives each arm's own.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            The arm and the visit, then ``estimate se df lower upper pvalue``.

        Examples
        --------
        >>> jumped.ancova("baseline", delta=2)["estimate"].round(2).tolist()
        [-1.6, -1.24, -2.17]
        """
        deltas = self._fit.deltas(delta)
        return Ancova(self._fit, covariates, callers_names(0)).table(deltas, alpha)

    @checked_keywords
    def tipping_point(self, covariates: str = "1", alpha: float = 0.05) -> float | pd.Series:
        """Find the `delta` of `ancova` at which the last visit's p-value is `alpha`.

        Returns
        -------
        float or Series
            With several other arms, one for each, with that arm alone moved. A result that is not
            significant to begin with draws a warning.

        Examples
        --------
        >>> round(jumped.tipping_point("baseline"), 1)
        4.1
        """
        ancova, labels = Ancova(self._fit, covariates, callers_names(0)), self._fit.labels
        self._fit.check_size()
        tips = [ancova.tipping_point(arm, alpha) for arm in range(1, len(labels))]
        if len(tips) == 1:
            return tips[0]
        return pd.Series(tips, labels[1:].rename(self._fit.arm), name="delta")

    @checked_keywords
    def plot_tipping(
        self,
        covariates: str = "1",
        alpha: float = 0.05,
        arm: Hashable = None,
        reach: float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Map the last visit's p-value over the deltas of one arm and of the reference.

        Parameters
        ----------
        covariates, alpha
            As in `tipping_point`.
        arm : label, optional
            Which arm, if there are several besides the reference.
        reach : float, optional
            The largest delta. By default the map reaches past the tipping point.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = jumped.plot_tipping("baseline")
        """
        labels = self._fit.labels
        place = int(len(labels) == 2) if arm is None else place_of(arm, labels, self._fit.arm)
        if not place:
            raise InputError(f"Choose arm= from {listing(labels[1:], 12)}.")
        return plot_tipping(
            Ancova(self._fit, covariates, callers_names(0)), place, alpha, reach, ax
        )

    @checked_keywords
    def completed(self, i: int = 0, delta: Delta = 0) -> pd.DataFrame:
        """Give a frame with a row for each subject and visit, and the column ``imputed``.

        Parameters
        ----------
        i : int
            Which of the multiple imputations, from 0. Conditional means have just one.
        delta : float or dict
            As in `ancova`.

        Returns
        -------
        DataFrame
            In an added row, a column is filled if it is constant within subjects or within visits.

        Examples
        --------
        >>> int(jumped.completed()["imputed"].sum())
        54
        """
        require_count("i", i, 0)
        if i >= (count := len(self._fit.values) if self._fit.is_multiple else 1):
            raise InputError(f"i={i} is too large: there are {count:,} completed frame(s), from 0.")
        return pooling.completed(self._fit, i, self._fit.deltas(delta))

    @checked_keywords
    def pool(
        self, function: pooling.Analysis, delta: Delta = 0, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Run any analysis of a completed frame, with the standard errors of this method.

        Parameters
        ----------
        function : callable
            Takes a frame like that of `completed`. It returns a fitted model with ``params`` and
            ``bse``, a pair ``(estimate, se)``, or a frame with those columns and perhaps ``df``.
            For conditional means a number or a Series will do, but it must be linear in the
            response, as means and least squares are. Any other analysis draws a warning.
        delta, alpha
            As in `ancova`.

        Returns
        -------
        DataFrame
            ``estimate se df lower upper pvalue``, with a row for each estimate.

        Examples
        --------
        >>> table = jumped.pool(lambda d: d[d["week"] == 6].groupby("arm")["score"].mean())
        >>> table["estimate"].round(1).to_dict()
        {'drug': 22.7, 'placebo': 24.3}
        """
        return pooling.pool(self._fit, function, self._fit.deltas(delta), alpha)
