"""What every structure must do, alone and in combination. The oracle is dense algebra."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from oracle import Dense, as_function
from pytest import approx
from samples import Cauchy, model, simulate
from statsmodels.tools.numdiff import approx_fprime

from growthmodels import cov_struct as cs
from growthmodels.cov_struct.binding import changed
from growthmodels.likelihood.gaussian import Likelihood
from growthmodels.likelihood.routes.blocks import grid_blocks, own_blocks
from growthmodels.likelihood.routes.chain import ChainRoute
from growthmodels.likelihood.routes.dense import DenseRoute
from growthmodels.likelihood.routes.pairs import pair_route

STRUCTURES = [
    cs.Independence(),
    cs.Exchangeable(),
    cs.AR(1),
    cs.AR(2),
    cs.ARMA(1, 1),
    cs.ARMA(0, 2),
    cs.Markov(),
    cs.Toeplitz(),
    cs.Toeplitz(bands=2),
    cs.Antedependence(),
    cs.Unstructured(),
    Cauchy(),
    cs.Gaussian(),
    cs.Matern(),
]
FIXED = cs.Fixed(np.eye(5) + 0.5)
GROUPED = [[1, 2], [3, 4, 5]]
LINES, LEVELS = {"re_formula": "1 + t"}, {"re_formula": "1"}


def spreads_and_noise():
    """Combine covariates of the spread, noise, changing groups and several responses."""
    noisy, spread = {"noise": True}, {"sd_formula": "t + np.log(w)"}
    yield cs.Matern(nu=2.5, nugget=True), noisy | {"own_times": True}
    yield cs.Gaussian(nugget=True), noisy | spread
    yield cs.AR(1, nugget=True, variances=GROUPED), noisy | {"boxcox": True}
    yield cs.Markov(nugget=True, by="g"), noisy | {"own_times": True, "weights": "w"}
    yield cs.Markov(nugget=True), noisy | spread | LEVELS | {"own_times": True}
    yield cs.Independence(), spread | LINES
    yield cs.AR(1, variance_by="g"), spread | LEVELS | {"weights": "w"}
    yield cs.Toeplitz(), spread
    yield cs.Independence(variance_by="phase"), LINES
    yield cs.Markov(variance_by="phase", correlation_by="g"), {}
    yield cs.Exchangeable(variance_by="phase"), LEVELS
    for structure in (cs.Independence(), cs.Exchangeable(), cs.Unstructured()):
        yield changed(structure, across="measure"), {}
    yield cs.AR(1, across="measure", by="g"), LEVELS | {"sd_formula": "t + np.log(w)"}
    yield cs.Markov(across="measure", nugget=True), noisy | {"own_times": True, "weights": "w"}


def cases():
    for structure in [*STRUCTURES, FIXED]:
        yield structure, {}
        yield structure, {"weights": "w", "boxcox": True}
    for structure in STRUCTURES:
        yield changed(structure, by="g"), {}
        if not isinstance(structure, cs.Unstructured):
            yield changed(structure, variances="distinct"), {}
            yield changed(structure, variances=GROUPED, variance_by="g"), {"weights": "w"}
    for structure in (
        cs.Independence(),
        cs.AR(1),
        cs.Markov(),
        cs.ARMA(0, 1),
        cs.Toeplitz(bands=1),
        FIXED,
    ):
        yield structure, LINES
        yield structure, LEVELS | {"weights": "w", "boxcox": True}
    yield cs.AR(1, variances=GROUPED, correlation_by="g"), LINES | {"weights": "w"}
    yield cs.Markov(variances="distinct", by="g"), LEVELS
    yield cs.Independence(variance_by="g"), LINES | {"re_struct": "diagonal"}
    yield cs.Unstructured(variance_by="g"), {}
    yield cs.AR(2), LEVELS
    yield cs.Exchangeable(variances="distinct"), LEVELS
    yield from spreads_and_noise()
    for structure in (cs.Markov(), cs.Exchangeable(), Cauchy(), cs.Markov(by="g")):
        yield structure, {"own_times": True}
    for structure in (cs.Independence(), cs.Markov(), cs.Independence(by="g")):
        yield structure, LINES | {"own_times": True, "weights": "w"}


@pytest.fixture(
    scope="module", params=list(cases()), ids=lambda case: f"{case[0]!r} {case[1] or ''}"
)
def pair(request):
    structure, options = request.param[0], dict(request.param[1])
    data = simulate(own_times=options.pop("own_times", False))
    data["phase"] = np.where((data["id"] + data["t"] // 1) % 2, "on", "off")
    rng = np.random.default_rng(1)
    if structure.across:
        other = data.assign(y=data["y"] + rng.normal(size=len(data)))
        data = pd.concat([data.assign(measure="a"), other.assign(measure="b")], ignore_index=True)
        data = (
            data.query("id < 24")
            .sample(frac=0.9, random_state=0)
            .sort_values(["id", "t", "measure"])
        )
    if options.pop("noise", False):
        data["y"] += rng.normal(size=len(data))
    spread = (
        (lambda d: {"t": d["t"], "np.log(w)": np.log(d["w"])}) if "sd_formula" in options else None
    )
    dense = Dense(data, structure, "t", options.get("re_formula"), "weights" in options, spread)
    return model(data, structure, **options), dense


@pytest.fixture(scope="module")
def res(pair):
    return pair[0].fit()


def test_every_exported_structure_has_an_example_here():
    exported = {
        kind
        for kind in vars(cs).values()
        if inspect.isclass(kind) and issubclass(kind, cs.CovStruct) and not inspect.isabstract(kind)
    }
    # Cauchy stands for the abstract Custom.
    assert {type(structure) for structure, _ in cases()} == exported | {Cauchy}


def methods(fitted):
    return [False] if fitted._model_data.mean.transform.names else [False, True]


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_fit_is_a_maximum_of_the_dense_likelihood(pair, res):
    fitted, dense = pair
    for reml in methods(fitted):
        res = fitted.fit(reml=True) if reml else res
        beta, cov = dense.gls(res.theta)
        assert res.converged
        assert res.llf == approx(dense.loglike(res.theta, reml), abs=1e-7)
        assert res.params.to_numpy() == approx(beta, rel=1e-7)
        assert res.cov_params().to_numpy() == approx(cov, rel=1e-6)
    if len(res.theta) and not res.boundary:
        loglike = as_function(lambda theta: dense.loglike(theta, reml), res.theta)
        step = 1e-4 * res.theta_table()["se"].to_numpy() * np.cos(np.arange(len(res.theta)))
        assert abs(loglike(res.theta + step) - loglike(res.theta - step)) < 1e-8


def test_routes_agree_and_derivatives_are_numerically_right(pair):
    fitted, _ = pair
    covariance, rows, mean = (
        fitted._model_data.spec.covariance,
        fitted._model_data.rows,
        fitted._model_data.mean,
    )
    routes = [
        DenseRoute(covariance, blocks) for blocks in (own_blocks(rows), grid_blocks(rows)) if blocks
    ]
    routes += [ChainRoute(covariance, rows)] if covariance.is_chain else []
    routes += filter(None, [pair_route(covariance, rows)])
    x = 0.2 + 0.1 * np.sin(np.arange(covariance.size + len(mean.transform.names)))
    for reml in methods(fitted):
        first, *others = (
            Likelihood(covariance, rows, *mean.terms(rows), route).at(x, reml) for route in routes
        )
        for point in others:
            assert point.value == approx(first.value, abs=1e-8)
            assert point.gradient == approx(first.gradient, abs=1e-7)
            assert point.hessian == approx(first.hessian, abs=1e-5)
        for k, step in enumerate(1e-5 * np.eye(len(x))):
            up, down = (first.likelihood.at(x + move, reml) for move in (step, -step))
            assert first.gradient[k] == approx((up.value - down.value) / 2e-5, rel=1e-6, abs=1e-6)
            assert first.hessian[k] == approx(
                (up.gradient - down.gradient) / 2e-5, rel=1e-5, abs=1e-4
            )


def test_loglike_and_score_take_natural_parameters(pair, res):
    fitted, dense = pair
    beta, theta = res.params + res.bse, res.theta * 0.97
    assert fitted.loglike(beta, theta) == approx(dense.loglike(theta, beta=beta), abs=1e-7)
    slope = approx_fprime(
        beta.to_numpy(), lambda b: dense.loglike(theta, beta=b), 1e-4, centered=True
    )
    assert fitted.score(beta, theta) == approx(slope, rel=1e-6)
    assert -fitted.hessian(beta, theta) == approx(np.linalg.inv(dense.gls(theta)[1]), rel=1e-7)


@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_prediction_is_the_conditional_normal(pair):
    fitted, dense = pair
    res = fitted.fit(ddf="asymptotic")
    rows = dense.data[dense.data["id"] == dense.data.groupby("id").size().idxmax()]
    new, given = rows.iloc[[4, 1]], rows.iloc[[0, 2, 3]]
    center, from_mean, own = dense.predict(res.theta, new, given)
    stretch = np.ones(2)
    if "lambda" in res.theta:
        center = (1 + res.theta["lambda"] * center) ** (1 / res.theta["lambda"])
        stretch = center ** (1 - res.theta["lambda"])
    prediction = res.get_prediction(new, given)
    table = prediction.summary_frame()
    assert table["mean"].to_numpy() == approx(center, rel=1e-7)
    assert table["mean_se"].to_numpy() == approx(stretch * np.sqrt(np.diag(from_mean)), rel=1e-6)
    assert prediction.cov().to_numpy() == approx(
        (from_mean + own) * np.outer(stretch, stretch), rel=1e-6
    )
    assert table["obs_se"].to_numpy() ** 2 == approx(np.diag(prediction.cov()))


def test_covariance_and_whitening_are_the_dense_ones(pair, res):
    _, dense = pair
    rows = dense.data[dense.data["id"] == 3]
    assert res.marginal_cov(3).to_numpy() == approx(dense.V(res.theta, rows), rel=1e-8)
    root = np.linalg.cholesky(dense.full_V(res.theta))
    assert res.resid_normalized.to_numpy() == approx(np.linalg.solve(root, res.resid), abs=1e-7)


def test_results_survive_pickling(res):
    again = pickle.loads(pickle.dumps(res))
    assert (
        again.summary().as_text()
        == res.summary().as_text()
        == copy.deepcopy(res).summary().as_text()
    )
    assert again.model.loglike(res.params, res.theta) == approx(res.llf, abs=1e-8)
