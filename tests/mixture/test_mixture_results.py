"""What a fitted mixture gives: forecasts, outcomes, draws, figures and files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from mixture_oracle import DenseMixture, estimates, mixture, mixture_cdf, two_kinds
from pytest import approx
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

import growthmodels as gm

DATA = two_kinds(150, gap=4, own_times=True)
OPTIONS = {
    "re_formula": "1 + t",
    "common": "g",
    "membership": "x",
    "vary": "errors",
    "weights": "w",
}
GIVEN = pd.DataFrame({"id": -1, "g": "b", "x": 0.5, "w": 1.2, "t": [1.0, 2.0], "y": [16.0, 19.0]})
NEW = GIVEN.assign(t=[4.0, 3.0], w=0.8, y=np.nan)


@pytest.fixture(scope="module")
def result():
    return mixture(DATA, **OPTIONS).fit(starts=6)


@pytest.fixture(scope="module")
def dense():
    return DenseMixture(DATA, **OPTIONS)


def test_a_forecast_is_the_dense_mixture(result, dense):
    values = pd.Series(estimates(result))
    share, center, cov = dense.forecast(values, NEW, GIVEN)
    assert 0.05 < share[0] < 0.95
    assert result.predict_class(GIVEN).loc[-1].to_numpy() == approx(share)
    prediction, mean = result.get_prediction(NEW, GIVEN), share @ center
    assert prediction.predicted == approx(mean)

    def means(v):
        share, center, _ = dense.forecast(pd.Series(v, values.index), NEW, GIVEN)
        return np.append(center, share @ center)

    fit = result._fit
    root = np.vstack([fit.wald.root, fit.error_root(fit.coordinates.theta)])
    errors = (approx_fprime(values.to_numpy(), means, centered=True) @ root).reshape(3, 2, -1)
    assert prediction.se_mean == approx(np.linalg.norm(errors[2], axis=1), 1e-4)
    gaps = center - mean
    total = np.tensordot(share, cov, 1) + gaps.T * share @ gaps + errors[2] @ errors[2].T
    assert prediction.cov().to_numpy() == approx(total, 1e-4)
    assert prediction.se_obs**2 == approx(total.diagonal(), 1e-4)
    variance = cov.diagonal(0, 1, 2) + (errors[:2] ** 2).sum(axis=2)
    for level, ends in zip((0.05, 0.95), prediction.conf_int(True, 0.1).T, strict=True):
        assert mixture_cdf(ends, share, center, variance) == approx(level, abs=1e-5)


def test_with_nothing_given_the_classes_have_their_priors(result, dense):
    priors, means, _ = dense.parts(estimates(result), *dense.prepared(NEW))
    expected = np.exp(priors) @ means
    assert result.predict(NEW[["t", "g", "x"]]).to_numpy() == approx(expected)
    assert result.predict(
        NEW, GIVEN.assign(id=-2).pipe(lambda g: pd.concat([g, NEW]))
    ).to_numpy() == approx(expected)
    assert result.model.predict(result.params, NEW) == approx(expected)
    assert result.predict_class(NEW).to_numpy()[0] == approx(np.exp(priors))
    assert result.predict(NEW.assign(x=[np.nan, 0.5])).isna().tolist() == [True, False]
    both = pd.concat([GIVEN, GIVEN.assign(id=-2, x=np.nan)])
    assert result.predict_class(both)[1].isna().to_dict() == {-2: True, -1: False}
    one_of_two = GIVEN.assign(id=pd.Categorical(GIVEN["id"], [-2, -1]))
    assert result.predict_class(one_of_two).index.tolist() == [-1]
    assert result.fittedvalues.to_numpy() == approx(result.predict(DATA).to_numpy())


def test_the_tables_of_classes_follow_from_the_posterior(result):
    posterior = result.posterior
    shuffled = DATA.sample(frac=1, random_state=0)
    assert result.predict_class(shuffled).to_numpy() == approx(posterior.to_numpy())
    by_class = posterior.groupby(posterior.idxmax(axis=1)).mean().to_numpy()
    assert result.classification_table().to_numpy() == approx(by_class)
    assert result.entropy == approx(1 - special.entr(posterior).to_numpy().sum() / 150 / np.log(2))
    assert result.membership_params.to_numpy().ravel() == approx([0, 0, *result.params[-2:]])
    assert result.class_params.loc[2, "t"] == approx(result.params["class[2]:t"])


def test_wald_tests_use_the_covariance(result):
    names, cov = ["class[1]:t", "class[2]:t"], result.cov_params()
    b, V = result.params[names].to_numpy(), cov.loc[names, names].to_numpy()
    test = result.t_test("class[1]:t = class[2]:t")
    assert test.sd.item() ** 2 == approx(V.trace() - 2 * V[0, 1])
    joint = result.wald_test("class[1]:t = 1, class[2]:t = 5")
    assert joint.statistic == approx((b - [1, 5]) @ np.linalg.solve(V, b - [1, 5]))
    assert result.pvalues["g[T.b]"] == approx(2 * stats.norm.sf(abs(result.tvalues["g[T.b]"])))


def test_a_small_class_warns_of_its_intervals():
    small = mixture(two_kinds(), re_formula="1").fit()
    for call in (small.conf_int, small.theta_table, small.plot):
        with pytest.warns(gm.SmallSampleWarning, match="inform class 2"):
            call()
    assert "inform class 2" in small.summary().as_text()


def test_outcomes_solve_the_equations_of_misclassification(result):
    """Each assigned class's total is that of the true classes, times the chances of confusion."""
    people = DATA.groupby("id")["steep"].first() + np.random.default_rng(1).normal(size=150)
    table = result.outcome_by_class(people.rename("z").reset_index()[::-1], "z")
    posterior, is_assigned = result.posterior, pd.get_dummies(result.assigned).astype(float)
    expected = np.linalg.solve(is_assigned.T @ posterior, is_assigned.T @ people)
    assert table["estimate"].to_numpy() == approx(expected)
    # Few subjects are misclassified here.
    plain = people.groupby(result.assigned).sem()
    assert table["se"].to_numpy() == approx(plain.to_numpy(), 0.03)
    z = np.diff(expected).item() / np.linalg.norm(table["se"])
    assert table.attrs["statistic"] == approx(z**2, 0.15)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_an_outcomes_error_adds_that_of_the_weights_to_the_sandwich():
    data = two_kinds(gap=1.5)
    result, dense = mixture(data).fit(), DenseMixture(data)
    y, values = data.groupby("id")["x"].first().to_numpy(), pd.Series(estimates(result))
    is_assigned = pd.get_dummies(result.assigned).to_numpy(float)

    def weights(v):
        posterior = dense.posterior(pd.Series(v, values.index))
        return np.linalg.solve(is_assigned.T @ posterior, is_assigned.T)

    w, fit = weights(values), result._fit
    root = np.vstack([fit.wald.root, fit.error_root(fit.coordinates.theta)])
    first_step = approx_fprime(values.to_numpy(), lambda v: weights(v) @ y, centered=True) @ root
    variance = ((w * (y - (w @ y)[:, None])) ** 2).sum(axis=1) + (first_step**2).sum(axis=1)
    assert result.outcome_by_class(data, "x")["se"].to_numpy() ** 2 == approx(variance, 1e-5)


@pytest.mark.parametrize(
    ("column", "message"),
    [("x", "no outside variable"), ("noise", "must be constant"), ("word", "no mean")],
)
def test_what_is_no_outcome_is_refused(result, column, message):
    with pytest.raises(gm.InputError, match=message):
        result.outcome_by_class(DATA.assign(noise=DATA["w"], word="yes"), column)


def test_draws_have_the_moments_of_the_mixture(result, dense):
    draws = result.simulate(4000, seed=0).loc[DATA["id"] == 3].to_numpy()
    priors, means, covs = dense.parts(estimates(result), *dense.subjects[3])
    share = np.exp(priors)
    gaps = means - share @ means
    cov = np.tensordot(share, covs, 1) + gaps.T * share @ gaps
    assert np.abs((draws.mean(axis=1) - share @ means) / np.sqrt(cov.diagonal() / 4000)).max() < 4
    assert np.cov(draws) == approx(cov, 0.1)


def test_the_figure_has_each_class_averaged_over_the_groups(result):
    ax = result.plot().axes[0]
    for g, line in enumerate(ax.lines, 1):
        t, y = line.get_data()
        level, slope = result.class_params.loc[g]
        assert y == approx(level + slope * t + result.params["g[T.b]"] / 2)
    assert len(ax.lines) == 2


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_mixture_opens_whole(result, tmp_path, remove_data):
    result.save(tmp_path / "fit", remove_data)
    loaded = gm.load(tmp_path / "fit")
    assert loaded.summary().as_text() == result.summary().as_text()
    frames = (
        each.get_prediction(NEW, GIVEN).summary_frame().to_numpy() for each in (loaded, result)
    )
    assert next(frames) == approx(next(frames))
    assert loaded.model.predict(loaded.params, NEW) == approx(result.predict(NEW).to_numpy())
    assert hasattr(loaded, "posterior") != remove_data
    assert pickle.loads(pickle.dumps(loaded.model)).exog_names == list(result.params.index)
