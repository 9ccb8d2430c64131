"""The plan of a study that is still to be run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from patsy import EvalEnvironment

from growthmodels.data.alignment import LabelledValues
from growthmodels.data.frames import FrameLike, Values
from growthmodels.errors import InputError, checked_keywords, listing
from growthmodels.models.likelihood_results import LikelihoodResults, record_of
from growthmodels.models.model import Model
from growthmodels.models.options import PlanDdf
from growthmodels.models.results import Results
from growthmodels.planning.covariances import from_matrix, from_pilot
from growthmodels.planning.power import Precision
from growthmodels.planning.schedule import Schedule
from growthmodels.specification.arguments import Names, callers_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class StudyPlan:
    """The standard errors, power and sample size of a longitudinal study with equal arms.

    The study is to be analysed by `GrowthCurve`, with this mean and the right covariance.

    Parameters
    ----------
    formula : str
        The right side of the model's formula, such as ``"arm * week"``.
    design : DataFrame
        One subject for each arm, with a row for each of its planned times.
    subject, time : str
        The columns that tell the arms apart, and that hold the time.
    cov : array_like or results
        The covariance of a subject's measurements over the times, in order; a frame that is
        labelled by time is matched by its labels. Or the fit of a pilot study, whose covariance is
        evaluated on the design, at the pilot's own time. Effects are then on the scale on which
        the pilot was fitted.
    between : str
        Terms that multiply every term of `formula`, as in `GrowthCurve.from_formula`.
    retention : list, dict or Series, optional
        The share of subjects that is still observed at each time, in order or labelled by time.
        A subject who drops out does not return, and dropping out is unrelated to the response.
    eval_env : int or patsy.EvalEnvironment
        Where the formulas look up names, as in `GrowthCurve.from_formula`.

    Attributes
    ----------
    exog_names : list of str
        The coefficients that a hypothesis may name.

    Examples
    --------
    >>> design = pd.DataFrame({"arm": ["a"] * 3 + ["b"] * 3, "age": [8, 11, 14] * 2})
    >>> plan = gm.StudyPlan("arm * age", design, subject="arm", time="age", cov=mixed)
    >>> plan.sample_size("arm[T.b]:age", effect=0.2)
    48
    """

    @checked_keywords
    def __init__(
        self,
        formula: str,
        design: FrameLike,
        *,
        subject: Names,
        time: Hashable,
        cov: Values | LikelihoodResults,
        between: str = "1",
        retention: LabelledValues | None = None,
        eval_env: int | EvalEnvironment = 0,
    ) -> None:
        schedule = Schedule.read(formula, design, between, subject, time, callers_names(eval_env))
        if isinstance(cov, LikelihoodResults):
            covariances = from_pilot(schedule, record_of(cov, "cov"))
        elif isinstance(cov, (Model, Results)):
            raise InputError(
                f"cov is a {type(cov).__name__}. Pass the results of fit(), or a matrix."
            )
        else:
            covariances = from_matrix(schedule, cov)
        shares = schedule.retained(retention)
        self._precision = Precision.of(schedule, covariances, shares)
        self._facts = {
            "arms": listing(schedule.arms, 12, str),
            "times": listing(schedule.times, 12, str),
            "retention": listing(shares, 12, "{:g}".format),
            "coefficients": listing(schedule.names, 24, str),
        }
        self.exog_names = list(schedule.names)

    @checked_keywords
    def se(self, hypothesis: LabelledValues, n: int) -> float:
        """Give the standard error of a contrast, with `n` subjects recruited to each arm.

        The `hypothesis` is text or a row of weights, as for ``t_test``.

        Examples
        --------
        >>> round(plan.se("arm[T.b]:age", n=50), 3)
        0.069
        """
        return self._precision.test(hypothesis).se(n)

    @checked_keywords
    def power(
        self,
        hypothesis: LabelledValues,
        effect: float,
        n: int,
        alpha: float = 0.05,
        *,
        ddf: PlanDdf = "subjects",
    ) -> float:
        """Give the chance that a two-sided test rejects the hypothesis.

        Parameters
        ----------
        hypothesis : str or array_like
            One contrast of the coefficients, as for ``t_test``. It is tested against zero, or
            against the value that it states, as in ``"arm[T.b] = -2"``.
        effect : float
            The true value of the contrast.
        n : int
            The number of subjects recruited to each arm.
        alpha : float
            The level of the test.
        ddf : {"subjects", "asymptotic"}
            A t test on the number of subjects minus the number of arms, or a normal test.

        Returns
        -------
        float

        Examples
        --------
        >>> round(plan.power("arm[T.b]:age", effect=0.2, n=30), 2)
        0.6
        """
        return self._precision.test(hypothesis, alpha, ddf).power(effect, n)

    @checked_keywords
    def sample_size(
        self,
        hypothesis: LabelledValues,
        effect: float,
        power: float = 0.8,
        alpha: float = 0.05,
        *,
        ddf: PlanDdf = "subjects",
    ) -> int:
        """Give the least number of subjects to recruit to each arm, for a test to have a `power`.

        The other arguments are those of `power`.

        Examples
        --------
        >>> plan.sample_size("arm[T.b]:age", effect=0.2, power=0.9)
        64
        """
        return self._precision.test(hypothesis, alpha, ddf).sample_size(effect, power)

    @checked_keywords
    def plot_power(
        self,
        hypothesis: LabelledValues,
        effect: float | Iterable[float],
        n: int | Iterable[int] | None = None,
        alpha: float = 0.05,
        *,
        ddf: PlanDdf = "subjects",
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the power against the number of subjects in each arm.

        Parameters
        ----------
        hypothesis, alpha, ddf
            As in `power`.
        effect : float or list of float
            Each gets a curve.
        n : int or list of int, optional
            The largest size, or all the sizes to draw. By default, up to a power of about 95%.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = plan.plot_power("arm[T.b]:age", effect=[0.15, 0.2, 0.3])
        """
        from growthmodels.report.power_curves import plot_power

        return plot_power(self._precision.test(hypothesis, alpha, ddf), effect, n, ax)

    def __repr__(self) -> str:
        return "\n".join(
            ["StudyPlan", *(f"  {name}: {text}" for name, text in self._facts.items())]
        )
