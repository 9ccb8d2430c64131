"""What users of statsmodels expect. Expected numbers are from its OLS, or from dense algebra."""

import pickle
import threading
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.imputation.mice import MICE, MICEData

import growthmodels as gm
from growthmodels import errors

DOGS = gm.datasets.load("dogs")


def independent(formula, **options):
    return gm.GrowthCurve.from_formula(
        formula, DOGS, subject="dog", time="minutes", cov_struct="ind", **options
    ).fit(reml=True)


@pytest.mark.parametrize(
    "right", ["group * minutes", "0 + group", "0 + minutes", "0 + minutes + I(1 - minutes)"]
)
def test_attributes_are_those_of_ols_even_without_the_data(right):
    fitted, ols = independent(f"potassium ~ {right}"), smf.ols(f"potassium ~ {right}", DOGS).fit()
    small = pickle.loads(pickle.dumps(fitted))
    small.remove_data()
    for result in (fitted, pickle.loads(pickle.dumps(small))):
        for name in ("k_constant", "df_model", "df_resid"):
            assert getattr(result, name) == getattr(result.model, name) == getattr(ols, name)
        assert result.scale == approx(ols.scale)
        assert result.normalized_cov_params == approx(np.asarray(ols.normalized_cov_params))


def test_scale_averages_several_variances():
    for result in (dental_model("un").fit(), dental_gmanova().fit()):
        assert result.scale == approx(np.diag(result.marginal_cov()).mean())
    mode = dental_model("ar1").fit_bayes(method="mode")
    assert (mode.scale, mode.df_model) == approx((mode.theta["sigma"] ** 2, 3))
    assert mode.get_prediction().se_obs == approx(mode.get_prediction().summary_frame()["obs_se"])


def test_predictions_have_the_attributes_of_ols():
    formula, new = "potassium ~ group + minutes", DOGS.iloc[[40, 3, 200]]
    ours = independent(formula).get_prediction(new)
    theirs = smf.ols(formula, DOGS).fit().get_prediction(new)
    for name in ("predicted", "se", "se_mean", "se_obs", "var_pred_mean", "var_resid", "df"):
        assert getattr(ours, name) == approx(getattr(theirs, name), rel=1e-5), name
    assert list(ours.row_labels) == [40, 3, 200]


@pytest.mark.parametrize(
    ("right", "between", "term", "whole"),
    [
        ("group + minutes", "1", "group", "group + minutes"),
        ("minutes", "0 + group", "group", "group * minutes"),
        ("minutes", "C(group, Sum)", "C(group, Sum)", "C(group, Sum) * minutes"),
    ],
)
def test_pairwise_tests_are_those_of_ols(right, between, term, whole):
    options = {"method": ["hs", "bonferroni"], "alpha": 0.1, "factor_labels": list("abcd")}
    ours = independent(f"potassium ~ {right}", between=between).t_test_pairwise(term, **options)
    theirs = smf.ols(f"potassium ~ {whole}", DOGS).fit().t_test_pairwise(term, **options)
    pd.testing.assert_frame_equal(ours.result_frame, theirs.result_frame, rtol=1e-4)


def test_pairwise_tests_use_the_fits_degrees_of_freedom():
    result = dental_model("cs", between="sex").fit(reml=True)
    frame = result.t_test_pairwise("sex").result_frame
    assert frame["P>|t|"].item() == approx(result.pvalues["sex[T.male]"])
    with pytest.raises(gm.InputError, match="'sex'"):
        result.t_test_pairwise("age")


def test_start_params():
    model = dental_model("ar1")
    result = model.fit()
    assert model.fit(start_params=np.zeros(4)).llf == approx(result.llf)
    for start in (result.theta, np.r_[result.params, result.theta]):
        assert model.fit(start_params=start, maxiter=0).llf == approx(result.llf)
    for wrong in ([1, 2, 3], {"sigma": 1, "rho": 2}):
        with pytest.raises(gm.InputError, match="start_params"):
            model.fit(start_params=wrong)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (gm.GrowthCurve, {"cov_struct": "arh1"}),
        (gm.GMANOVA, {}),
        (gm.NonlinearGrowthCurve, {"fixed": {"t0": 0}}),
    ],
)
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore:A subject's successive residuals are correlated")
def test_mice_pools_by_rubins_rules(kind, options):
    data = DENTAL[["distance", "age"]].assign(child=pd.factorize(DENTAL["child"])[0]).astype(float)
    data.loc[::7, "distance"] = np.nan
    mice = MICE("distance ~ age", kind, MICEData(data), 0, {"subject": "child"} | options)
    pooled = mice.fit(1, 3)
    params = np.array([result.params for result in mice.results_list])
    within = np.mean([result.bse**2 for result in mice.results_list], axis=0)
    assert pooled.params == approx(params.mean(axis=0))
    assert pooled.bse == approx(np.sqrt(within + 4 / 3 * params.var(axis=0, ddof=1)))
    assert "distance" in str(pooled.summary())


def test_every_inherited_name_has_been_looked_at():
    """A name that a later statsmodels adds fails here, until it is overridden or checked."""
    result = dental_model("ar1").fit()
    plain_model = LikelihoodModel(result.model.endog, result.model.exog)
    checked_here = {"normalized_cov_params", "scale", "use_t", "k_constant", "params", "model"}
    for ours, theirs, checked in [
        (result, LikelihoodModelResults(plain_model, result.params), checked_here),
        (result.model, plain_model, {"data", "endog", "exog", "k_constant", "initialize"}),
    ]:
        own = {n for c in type(ours).__mro__ if "growthmodels" in c.__module__ for n in vars(c)}
        assert {name for name in dir(theirs) if name[0] != "_"} - own == checked
    with pytest.raises(gm.InputError, match="Fit again"):
        result.initialize(result.model, 0 * result.params)
    with pytest.raises(gm.InputError, match="anova"):
        result.wald_test_terms()


def test_use_t_can_be_switched_off():
    result = independent("potassium ~ minutes")
    result.use_t = False
    ols = smf.ols("potassium ~ minutes", DOGS).fit(use_t=False)
    assert result.conf_int().to_numpy() == approx(ols.conf_int().to_numpy())


def test_refits_never_touch_the_warning_filters(monkeypatch):
    result, seen = dental_model("ar1").fit(), []
    monkeypatch.setattr(warnings, "simplefilter", lambda *args, **_: seen.append(args))
    with joblib.parallel_config(backend="threading"):
        result.bootstrap(4, seed=1, n_jobs=2)
    assert ("ignore",) not in seen


def test_silence_holds_in_one_thread_only():
    meeting = threading.Barrier(2, timeout=10)

    def worker():
        with errors.silenced():
            errors.warn("silent")
            meeting.wait()
            meeting.wait()

    with pytest.warns(gm.DataWarning) as caught:
        thread = threading.Thread(target=worker)
        thread.start()
        meeting.wait()
        errors.warn("heard")
        meeting.wait()
        thread.join()
    assert [str(w.message) for w in caught] == ["heard"]


def test_plots_on_a_nested_subfigure_return_the_whole_figure():
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].subfigures(2, 1)[1].subplots()
    assert dental_model("ar1").fit().plot(ax=ax) is figure
    assert ax.lines
