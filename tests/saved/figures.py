"""Asks an opened file for its figures, through public names only, and writes them as plain data.

A figure is named after the method that gives it, and then the column: ``anova.pvalue``. Released
files hold the answers to these questions, so add questions, but never change one.
"""

import warnings
from contextlib import contextmanager
from functools import cached_property
from operator import attrgetter

import numpy as np
import pandas as pd
from saved.cases import CASES
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import growthmodels as gm


class Opened:
    """A result, with rows to predict: `new` follow the rows `given`."""

    def __init__(self, case, res):
        self.res, self.data = res, CASES[case].data
        self.new, self.given = self.data.iloc[[3, 6, -1]], self.data.iloc[[0, 1, 2, 4, -3, -2]]
        if self.subject is None and not case.startswith("column"):
            self.given = None

    @cached_property
    def forecast(self):
        return self.res.get_prediction(self.new, given=self.given)

    @cached_property
    def means(self):
        names = " ".join(self.res.params.index)
        by = next((c for c in ("site", "sex", "band", "cohort", "code", "x1") if c in names), "age")
        return self.res.marginal_means(by)

    @property
    def contrast(self):
        return np.cos(np.arange(len(self.res.params)))

    @property
    def subject(self):
        return next(
            (self.new[c].iloc[0] for c in ("child", "mouse", "subject") if c in self.new), None
        )


def parts(value, names):
    return {name: getattr(value, name) for name in names.split()}


def attributes(names):
    return {name: attrgetter(f"res.{name}") for name in names.split()}


def methods(names):
    return {name: lambda o, name=name: getattr(o.res, name)() for name in names.split()}


def refit(o):
    if isinstance(o.res.model, gm.NonlinearGrowthCurve):
        return o.res.model.fit(o.res.params.to_numpy()).llf
    return o.res.model.fit().llf


ASKED_OF_ALL = {
    "class": lambda o: [type(o.res).__name__, type(o.res.model).__name__],
    **attributes("params theta bse df_denom llf aic bic nobs n_subjects converged boundary method"),
    **attributes("cov_re undetermined draws model.endog_names model.exog_names model.formula"),
    **methods("conf_int"),
    "cov_struct": lambda o: type(o.res.model.cov_struct).__name__,
    "predict": lambda o: o.res.predict(o.new),
    "get_prediction": lambda o: o.forecast.summary_frame(),
    # Wording may improve, so only the making of a summary is checked.
    "summary": lambda o: bool(o.res.summary().as_text()),
    **attributes("resid random_effects"),
    **methods("theta_table anova"),
    "marginal_means": lambda o: o.means.table,
    "refit": refit,
}
ASKED_OF_SOME = {
    **attributes("xi pvalues fittedvalues resid_normalized fittedvalues_subject"),
    **attributes("generalized_variance"),
    **methods("cov_params one_step_ahead profile_tests unconditional_cov"),
    **methods("simultaneous_ci inflection max_growth_rate diagnostics"),
    "marginal_cov": lambda o: o.res.marginal_cov(),
    "marginal_cov(subject)": lambda o: o.res.marginal_cov(o.subject),
    "random_effects_cov": lambda o: o.res.random_effects_cov[o.subject],
    "get_prediction.cov": lambda o: o.forecast.cov(o.subject),
    "marginal_means.contrasts": lambda o: o.means.contrasts(),
    "t_test": lambda o: parts(o.res.t_test(o.contrast), "effect sd pvalue"),
    "f_test": lambda o: parts(o.res.f_test(np.eye(len(o.contrast))[-2:]), "fvalue df_denom"),
    "test_xi": lambda o: parts(o.res.test_xi(), "statistic pvalue"),
    "mv_test": lambda o: o.res.mv_test().table,
    "lack_of_fit_test": lambda o: o.res.lack_of_fit_test().table,
    "covariate_test": lambda o: o.res.covariate_test().table,
    "score_test_ar1": lambda o: parts(o.res.score_test_ar1(), "statistic pvalue"),
    "time_at": lambda o: o.res.time_at(o.res.predict(o.new).iloc[0]),
    "credible_region": lambda o: o.res.credible_region().bound,
    "loglike": lambda o: o.res.model.loglike(o.res.params, o.res.theta),
}
ASKED_OF_MODELS = {
    "class": lambda o: type(o.res).__name__,
    **attributes("endog_names exog_names nobs"),
    "fit": lambda o: parts(o.res.fit(), "params theta llf"),
}
QUESTIONS = {"result": ASKED_OF_ALL | ASKED_OF_SOME, "model": ASKED_OF_MODELS}
# Fits that were saved apart, and must still be known to share their data.
COMPARED = ["structure-ar1", "structure-toep", "random-intercept", "boxcox-estimated"]


def questions(case, has_data):
    """Choose what to ask: all that is cheap, and the rest where the estimator differs."""
    if case.startswith("unfitted"):
        return list(ASKED_OF_MODELS)
    if case.startswith("index"):
        return ["params", "resid", "predict"]
    if case == "nonlinear-undetermined":
        # Its errors are rounding noise, and a refit may stop anywhere on the ridge.
        return ["params", "theta", "llf", "converged", "undetermined", "predict", "summary"]
    if not case.startswith(("time", "column", "rows", "formula", "structure")):
        asked = [*ASKED_OF_ALL, *ASKED_OF_SOME]
    else:
        asked = [*ASKED_OF_ALL, "marginal_cov", "marginal_cov(subject)"]
    # A summary is slow and needs no rows, so the file without them answers for both.
    return [question for question in asked if not (has_data and question == "summary")]


@contextmanager
def without_advice():
    """Hide the library's warnings about data, sample size and convergence, and no others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for name in ("DataWarning", "SmallSampleWarning"):
            # An early release may lack one.
            if hasattr(gm, name):
                warnings.simplefilter("ignore", getattr(gm, name))
        yield


def ask(case, opened, question):
    with without_advice():
        answer = QUESTIONS["model" if case.startswith("unfitted") else "result"][question](opened)
    return plain(question, answer)


def comparisons(fits):
    first, second = (fits[name] for name in COMPARED[:2])
    table = gm.compare({name: fits[name] for name in COMPARED})
    return plain("compare", table) | plain("compare_lr_test", list(second.compare_lr_test(first)))


def plain(name, value):
    """Flatten an answer to lists of numbers and text, by name."""
    if isinstance(value, dict):
        return {
            k: v for key, part in value.items() for k, v in plain(f"{name}.{key}", part).items()
        }
    if isinstance(value, (pd.Series, pd.DataFrame)):
        # Of an answer for each row, a spread of rows is enough.
        value = value.iloc[:: 1 + len(value) // 20]
        labels = {f"{name}.index": [str(label) for label in value.index]}
        if isinstance(value, pd.Series):
            return labels | plain(name, value.to_numpy())
        return labels | plain(name, {key: column.to_numpy() for key, column in value.items()})
    return {name: [_cell(cell) for cell in np.ravel(np.array(value, dtype=object))]}


def _cell(cell):
    if isinstance(cell, (int, float, np.number, np.bool_)):
        return float(f"{float(cell):.10g}")
    return str(cell)
