"""Figures show the right numbers under the user's own labels."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text
from pytest import approx
from samples import DENTAL, HAKE, dental_model, every_kind_of_result, hake_model, model, simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

RES = dental_model().fit()
AWKWARD = r"_$\bad{$"


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.findobj(Text)}


@pytest.mark.parametrize(
    ("kind", "res"), every_kind_of_result(DENTAL.replace({"male": AWKWARD, "M01": AWKWARD})).items()
)
def test_every_class_draws_every_figure_with_labels_as_text(kind, res):
    data = DENTAL.replace({"male": AWKWARD, "M01": AWKWARD})
    assert {"age", "distance", "sex", AWKWARD} <= texts(res.plot())
    assert "Normal Q-Q" in texts(res.plot_residuals()) and "lag in age" in texts(
        res.plot_covariance()
    )
    assert f"child {AWKWARD}" in texts(res.plot_forecast(data[43:52:4], data[data["age"] < 14]))


def test_profiles_show_the_group_means_on_the_callers_axes():
    figure, ax = plt.subplots()
    assert gm.plot_profiles(DENTAL, "distance", "age", "child", "sex", ax=ax) is figure
    means = DENTAL.groupby(["sex", "age"])["distance"].mean().to_numpy().reshape(2, 4)
    assert np.array([line.get_ydata() for line in ax.lines]) == approx(means)


@pytest.mark.parametrize(
    "res",
    [
        RES,
        dental_model(boxcox=True).fit(),
        dental_model(formula="distance ~ C(age)").fit(),
        hake_model().fit(),
    ],
)
def test_curves_and_bands_are_the_predictions(res):
    ax = res.plot(alpha=0.2).axes[0]
    age, curve = ax.lines[1].get_data()
    table = res.get_prediction(pd.DataFrame({"sex": "male", "age": age})).summary_frame(0.2)
    assert curve == approx(table["mean"].to_numpy())
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == approx(
        table["mean_ci_upper"].max()
    )


def test_covariance_shows_fitted_and_empirical_values():
    spread, correlation = RES.plot_covariance().axes
    assert spread.lines[0].get_ydata() == approx(
        np.sqrt((RES.resid**2).groupby(DENTAL["age"]).mean()).to_numpy()
    )
    assert spread.lines[1].get_ydata() == approx(RES.theta["sigma"])
    assert correlation.lines[1].get_ydata() == approx(RES.theta["rho"] ** np.arange(1, 4))


def test_residuals_are_whitened():
    root = np.linalg.cholesky(RES.marginal_cov())
    expected = [
        np.linalg.solve(root, values.to_numpy().reshape(27, 4).T).T.ravel()
        for values in (RES.fittedvalues, RES.resid)
    ]
    assert (
        approx(np.array(expected))
        == np.asarray(RES.plot_residuals().axes[0].collections[0].get_offsets()).T
    )


def test_forecast_shows_history_and_prediction():
    future = pd.DataFrame({"child": "F02", "sex": "female", "age": [18, 16]})
    (ax,) = RES.plot_forecast(future, DENTAL).axes
    assert ax.lines[0].get_ydata() == approx(DENTAL["distance"][4:8].to_numpy())
    assert ax.lines[1].get_ydata() == approx(RES.predict(future, DENTAL).to_numpy()[::-1])


def test_many_subjects_on_their_own_times():
    data = simulate(n=20_000, own_times=True)
    res = model(data, cs.Markov(by="g"), between="g").fit()
    assert any(text.startswith("300 of") for text in texts(res.plot()))
    assert "variogram" in texts(res.plot_residuals()) and "g[b]" in texts(res.plot_covariance())
    assert len(res.plot_forecast(data.groupby("id").tail(1)).axes) == 24


def test_models_of_labels_matrices_and_single_rows():
    labels = DENTAL.assign(
        age=pd.Categorical(
            DENTAL["age"].map("Year {}".format),
            [f"Year {a}" for a in (8, 10, 12, 14)],
            ordered=True,
        )
    )
    assert "Year 10" in texts(dental_model(data=labels).fit().plot())
    matrices = gm.GMANOVA(RES.model.Y, RES.model.A, RES.model.B).fit()
    arrays = gm.GrowthCurve(
        DENTAL["distance"], RES.model.exog, DENTAL["child"], DENTAL["age"]
    ).fit()
    assert len(matrices.plot().axes[0].lines) == 2 == len(arrays.plot().axes[0].lines)
    assert "Residuals against time" in texts(hake_model().fit().plot_residuals())
    assert len(hake_model(HAKE, weights="n").fit().plot_covariance().axes) == 1


def test_box_cox_profile_peaks_at_the_fit():
    res = dental_model(boxcox=True).fit()
    exponent, height = res.plot_boxcox().axes[0].lines[0].get_data()
    assert (exponent[height.argmax()], height.max()) == approx((res.theta["lambda"], res.llf))


def test_bayesian_figures():
    posterior = dental_model().fit_bayes(draws=600, seed=0)
    assert posterior.plot_trace("rho").axes[0].lines[1].get_ydata() == approx(
        posterior.draws["rho"][600:1200].to_numpy()
    )
    y, density = posterior.plot_predictive(DENTAL[3:4], DENTAL[:3]).axes[0].lines[0].get_data()
    assert density.sum() * (y[1] - y[0]) == approx(1, abs=0.002)
