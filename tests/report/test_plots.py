"""Figures show the right numbers under the user's own labels.

The numbers are found again by dense algebra from the fitted covariance parameters.
"""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.text import Text
from oracle import Dense
from pytest import approx
from samples import DENTAL, HAKE, dental_model, every_kind_of_result, hake_model, model, simulate
from scipy import optimize, stats

import growthmodels as gm
from growthmodels import cov_struct as cs

RES = dental_model().fit()
AWKWARD = r"_$\bad{$"


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return {text.get_text() for text in figure.findobj(Text)}


def band(collection):
    """Read the lower and the upper edge of a filled band, in the order of x."""
    x, y = collection.get_paths()[0].vertices.T
    return pd.Series(y).groupby(x).agg(["min", "max"]).to_numpy().T


def bars(collection):
    """Read the x, the foot and the head of vertical lines."""
    ends = np.array(collection.get_segments())
    return np.array([ends[:, 0, 0], ends[:, 0, 1], ends[:, 1, 1]])


def pairs(data, values):
    """Pair the values of each subject: a is the earlier, and b comes `lag` later."""
    rows = data.assign(value=np.asarray(values))
    both = rows.merge(rows, on="id").query("t_x < t_y")
    return pd.DataFrame({"lag": both.t_y - both.t_x, "a": both.value_x, "b": both.value_y})


def whitened_pairs(data, res):
    dense = Dense(data, cs.Markov())
    residuals = data["y"] - dense.X @ dense.gls(res.theta)[0]
    return pairs(data, np.linalg.solve(np.linalg.cholesky(dense.full_V(res.theta)), residuals))


@pytest.mark.parametrize(
    ("kind", "res"), every_kind_of_result(DENTAL.replace({"male": AWKWARD, "M01": AWKWARD})).items()
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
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


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_covariance_shows_fitted_and_empirical_values():
    spread, correlation = RES.plot_covariance().axes
    assert spread.lines[0].get_ydata() == approx(
        np.sqrt((RES.resid**2).groupby(DENTAL["age"]).mean()).to_numpy()
    )
    assert spread.lines[1].get_ydata() == approx(RES.theta["sigma"])
    assert correlation.lines[1].get_ydata() == approx(RES.theta["rho"] ** np.arange(1, 4))


def test_bands_are_normal_intervals_that_weigh_other_factors_equally():
    data = simulate().query("id > 8 or g == 'a'")
    res = model(data, "ar1", "y ~ g * t").fit(ddf="asymptotic")
    ax = res.plot(by=[], alpha=0.2).axes[0]
    (beta, cov), (t, curve) = Dense(data, cs.AR(1), "g * t").gls(res.theta), ax.lines[0].get_data()
    X = np.column_stack([t**0, t**0 / 2, t, t / 2])
    reach = stats.norm.isf(0.1) * np.sqrt(np.diag(X @ cov @ X.T))
    assert (t.min(), t.max()) == (1, 5) and curve == approx(X @ beta)
    assert band(ax.collections[-1]) == approx(X @ beta + np.outer([-1, 1], reach))


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_spread_and_correlation_of_each_group_are_for_a_weight_of_one():
    data, structure = simulate(), cs.AR(1, variances="distinct", by="g")
    res, dense = model(data, structure, weights="w").fit(), Dense(data, structure, weights=True)
    data["r"] = (data["y"] - dense.X @ dense.gls(res.theta)[0]) * np.sqrt(data["w"])
    spread, correlation = res.plot_covariance(alpha=0.1).axes
    for number, (group, rows) in enumerate(data.groupby("g")):
        squares, count = (rows["r"] ** 2).groupby(rows["t"]).agg(["sum", "size"]).to_numpy().T
        sigma = res.theta.filter(like=f"g[{group}]:sigma").to_numpy()
        assert spread.lines[2 * number].get_ydata() == approx(np.sqrt(squares / count))
        assert spread.lines[2 * number + 1].get_ydata() == approx(sigma)
        assert bars(spread.collections[number])[1:] == approx(
            np.sqrt(squares / stats.chi2.ppf([[0.95], [0.05]], count))
        )
        by_lag = pairs(rows, rows["r"] / sigma[rows["t"].astype(int) - 1]).groupby("lag")
        cosines = [p.a @ p.b / np.sqrt((p.a @ p.a) * (p.b @ p.b)) for _, p in by_lag]
        lags, (points, line) = np.arange(1, 5), correlation.lines[2 * number :][:2]
        assert points.get_xydata() == approx(np.c_[lags, cosines])
        assert line.get_xydata() == approx(np.c_[lags, res.theta[f"g[{group}]:rho"] ** lags])


def test_autocorrelation_is_the_correlation_of_whitened_residuals():
    data = simulate()
    res = model(data, "markov").fit()
    both, ax = whitened_pairs(data, res), res.plot_residuals().axes[2]
    sums = both.eval("ab = a * b\naa = a * a\nbb = b * b").groupby("lag").sum()
    mean, count = sums.eval("ab / sqrt(aa * bb)"), both.groupby("lag").size().to_numpy()
    assert ax.get_ylabel() == "autocorrelation"
    assert ax.lines[-1].get_xydata() == approx(np.c_[1:5, mean])
    assert band(ax.collections[0]) == approx(np.outer([-1.96, 1.96], count**-0.5))


def test_variogram_is_half_the_mean_squared_difference_in_bins_of_equal_size():
    data = simulate(own_times=True)
    res = model(data, "markov").fit()
    both, ax = whitened_pairs(data, res), res.plot_residuals().axes[2]
    drawn = ax.lines[-1].get_xydata()
    bins = both.assign(half=(both.a - both.b) ** 2 / 2).groupby(
        pd.qcut(both.lag, len(drawn), False)
    )
    assert ax.get_ylabel() == "variogram" and len(drawn) > 4
    assert drawn == approx(bins[["lag", "half"]].mean().to_numpy())
    assert band(ax.collections[0]) == approx(1 + np.outer([-1.96, 1.96], np.sqrt(2 / bins.size())))


def test_residuals_are_whitened():
    root = np.linalg.cholesky(RES.marginal_cov())
    expected = [
        np.linalg.solve(root, values.to_numpy().reshape(27, 4).T).T.ravel()
        for values in (RES.fittedvalues, RES.resid)
    ]
    against_fits, normal = (
        np.asarray(ax.collections[0].get_offsets()).T for ax in RES.plot_residuals().axes[:2]
    )
    assert against_fits == approx(np.array(expected))
    # The plotting positions are those of R's qqnorm.
    assert normal[0] == approx(stats.norm.ppf((np.arange(1, 109) - 0.5) / 108))
    assert normal[1] == approx(np.sort(expected[1]))


def test_forecast_shows_history_and_prediction():
    future = pd.DataFrame({"child": "F02", "sex": "female", "age": [18, 16]})
    (ax,) = RES.plot_forecast(future, DENTAL).axes
    assert ax.lines[0].get_ydata() == approx(DENTAL["distance"][4:8].to_numpy())
    assert ax.lines[1].get_ydata() == approx(RES.predict(future, DENTAL).to_numpy()[::-1])


def test_forecast_bands_are_the_conditional_normal_of_each_subject():
    data = simulate(missing=0)
    res, dense = model(data).fit(ddf="asymptotic"), Dense(data, cs.AR(1))
    new, given = data.query("id in (3, 7) and t > 3"), data.query("t <= 3")
    for subject, ax in zip((3, 7), res.plot_forecast(new, given, alpha=0.2).axes, strict=True):
        own = new[new["id"] == subject], given[given["id"] == subject]
        center, from_mean, variance = dense.predict(res.theta, *own)
        ends = center + np.outer(stats.norm.ppf([0.1, 0.9]), np.diag(from_mean + variance) ** 0.5)
        assert ax.lines[0].get_xydata() == approx(own[1][["t", "y"]].to_numpy())
        assert ax.lines[1].get_xydata() == approx(np.c_[[4, 5], center])
        assert band(ax.collections[0]) == approx(ends)
        assert bars(ax.collections[1]) == approx(np.vstack([[4, 5], ends]))


def test_many_subjects_on_their_own_times():
    data = simulate(n=20_000, own_times=True)
    res = model(data, cs.Markov(by="g"), between="g").fit()
    assert any(text.startswith("300 of") for text in texts(res.plot()))
    assert "variogram" in texts(res.plot_residuals()) and "g[b]" in texts(res.plot_covariance())
    assert len(res.plot_forecast(data.groupby("id").tail(1)).axes) == 24


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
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


def test_box_cox_profile_and_interval_are_those_of_least_squares():
    data = simulate()
    X, log = np.c_[np.ones(len(data)), data["t"]], np.log(data["y"].to_numpy())

    def profile(exponent):
        # Box and Cox's closed form, for independent errors.
        rss = np.linalg.lstsq(X, np.expm1(exponent * log) / exponent, rcond=None)[1].item()
        return (exponent - 1) * log.sum() - len(X) / 2 * (np.log(2 * np.pi * rss / len(X)) + 1)

    peak = optimize.minimize_scalar(lambda exponent: -profile(exponent), (0.5, 1.5)).x
    floor = profile(peak) - stats.chi2.isf(0.1, 1) / 2
    ends = [optimize.brentq(lambda e: profile(e) - floor, peak, peak + far) for far in (-5, 5)]
    (ax,) = model(data, "ind", boxcox=True).fit().plot_boxcox(alpha=0.1).axes
    exponents, heights = ax.lines[0].get_data()
    assert heights == approx([profile(exponent) for exponent in exponents])
    assert exponents.min() < ends[0] and ends[1] < exponents.max()
    assert ax.lines[1].get_ydata() == approx([floor, floor])
    assert bars(ax.collections[0])[0] == approx(ends, abs=1e-4)


def test_bayesian_figures():
    posterior = dental_model().fit_bayes(draws=600, seed=0)
    assert posterior.plot_trace("rho").axes[0].lines[1].get_ydata() == approx(
        posterior.draws["rho"][600:1200].to_numpy()
    )
    y, density = posterior.plot_predictive(DENTAL[3:4], DENTAL[:3]).axes[0].lines[0].get_data()
    assert density.sum() * (y[1] - y[0]) == approx(1, abs=0.002)
