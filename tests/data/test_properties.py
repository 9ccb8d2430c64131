"""Properties that hold for any data."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import model, simulate

import growthmodels as gm
from growthmodels import cov_struct as cs

MODELS = st.sampled_from(
    [{"structure": s} for s in ("cs", "ar1", "markov", "toep", "un", cs.AR(2, by="g"))]
    + [
        {"structure": "ind", "re_formula": "t", "weights": "w"},
        {"structure": "ar1", "boxcox": True},
    ]
)
SEEDS = st.integers(0, 1000)


def fit(data, options):
    return model(data, between="g", **options).fit()


@settings(max_examples=25)
@given(MODELS, SEEDS)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_row_order_and_labels_change_nothing(options, seed):
    data = simulate(seed=seed)
    labels = np.random.default_rng(seed).permutation(40).astype(str)
    mixed = data.assign(id=labels[data["id"]], g=data["g"].map({"a": "z", "b": "y"})).sample(
        frac=1, random_state=seed
    )
    first, second = fit(data, options), fit(mixed, options)
    assert second.llf == approx(first.llf) and list(second.resid.index) == list(mixed.index)
    assert second.resid_normalized.sort_index().to_numpy() == approx(
        first.resid_normalized.to_numpy(), abs=1e-4
    )
    assert second.anova().to_numpy() == approx(first.anova().to_numpy(), rel=1e-3)


@settings(max_examples=25)
@given(MODELS, SEEDS, st.integers(-9, 9), st.integers(-6, 6), st.sampled_from([0, -3, 2000]))
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_units_and_origin_change_nothing(options, seed, y_power, t_power, origin):
    data, unit = simulate(seed=seed), 10.0**y_power
    first, second = (
        fit(data, options),
        fit(data.assign(y=data["y"] * unit, t=(data["t"] + origin) * 10.0**t_power), options),
    )
    assert second.converged and second.llf == approx(first.llf - len(data) * np.log(unit), abs=1e-6)
    assert second.predict().to_numpy() / unit == approx(first.predict().to_numpy())
    assert second.anova().to_numpy() == approx(first.anova().to_numpy(), rel=1e-3)


@settings(max_examples=25)
@given(
    MODELS,
    st.dictionaries(
        st.integers(0, 150),
        st.tuples(
            st.sampled_from(["y", "t"]), st.sampled_from([None, np.nan, pd.NA, "", ".", "NA"])
        ),
        max_size=8,
    ),
)
def test_the_way_a_value_is_missing_changes_nothing(options, holes):
    data = simulate()
    holed = data.astype(object)
    for row, (column, marker) in holes.items():
        holed.loc[row, column] = marker
    assert fit(holed, options).llf == approx(fit(data.drop(index=list(holes)), options).llf)


CELLS = st.sampled_from(
    [
        0,
        1,
        -1,
        2.5,
        1e-300,
        1e300,
        np.nan,
        np.inf,
        None,
        "",
        "a",
        "1,5",
        True,
        pd.Timestamp("2020-01-01"),
        [1],
    ]
)


@st.composite
def small_frames(draw):
    n, p = draw(st.integers(1, 7)), draw(st.integers(1, 4))
    data = simulate(n, p, draw(SEEDS), draw(st.sampled_from([0, 0.3])), draw(st.booleans()))
    data["y"] = data["y"].round(draw(st.sampled_from([3, 0, -1])))
    for column in draw(st.lists(st.sampled_from(list(data.columns)), max_size=2)):
        values = data[column].tolist()
        for row in draw(st.lists(st.integers(0, max(len(data) - 1, 0)), max_size=3))[: len(data)]:
            values[row] = draw(CELLS)
        data[column] = pd.Series(values)
    return data


CALLS = [
    *(
        lambda d, s=s: model(d, s).fit()
        for s in ("ind", "cs", "ar1", "arh1", "arma11", "markov", "toep", "un", "ante1")
    ),
    lambda d: model(d, "markov", re_formula="t", weights="w").fit(reml=True, ddf="kenward-roger"),
    lambda d: model(d, cs.Exchangeable(by="g"), "y ~ g * t").fit(cov_type="CR2"),
    lambda d: model(d, "ind", re_formula="1", boxcox=True).fit(ddf="between-within"),
    lambda d: model(d, "un").fit(method="kleinbaum"),
    lambda d: model(d, "toep").fit_bayes(draws=10, chains=1, seed=0),
    lambda d: gm.GMANOVA.from_formula("y ~ t", d, subject="id").fit(),
    lambda d: gm.NonlinearGrowthCurve.from_formula("y ~ t", d, curve="richards", weights="w").fit(),
    lambda d: gm.NonlinearGrowthCurve.from_formula(
        "y ~ t", d, subject="id", cov_struct="cs", between="g", error="multiplicative"
    ).fit(),
]


# Such frames earn each of the library's own warnings, but none from NumPy may get through.
@pytest.mark.filterwarnings(
    "ignore::growthmodels.DataWarning",
    "ignore::growthmodels.SmallSampleWarning",
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
)
@pytest.mark.parametrize("count", [120, pytest.param(400, marks=pytest.mark.study)])
def test_any_small_frame_gives_a_fit_or_one_of_our_errors(count):
    reached = []

    @settings(max_examples=count)
    @given(small_frames(), st.sampled_from(CALLS))
    def attempt(data, call):
        try:
            res = call(data)
        except gm.InputError:
            return
        assert "Coefficients" in res.summary().as_text()
        assert np.isfinite(res.params).all() or not res.converged
        # A fit may be unable to reach a row that it dropped.
        with contextlib.suppress(gm.InputError):
            assert len(res.get_prediction(data, data[::2]).summary_frame()) == len(data)
            reached.append(call)

    attempt()
    # Refusing everything is no way to pass.
    assert len(reached) >= 0.15 * count


# Ten draws are too few to converge, and straight lines do not determine a curve.
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("call", CALLS, ids=range(len(CALLS)))
def test_a_small_frame_that_is_sound_is_not_refused(call):
    data = simulate(n=7, p=4, missing=0)
    res = call(data)
    assert res.nobs == 28 and np.isfinite(res.predict(data)).all()
