"""Marginal means, slopes and areas, and their contrasts."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import (
    DENTAL,
    DOGS,
    GAPPY_DOGS,
    HAKE,
    ROOT,
    assert_recomputed,
    dental_gmanova,
    dental_model,
    dogs_model,
    hake_model,
)
from scipy import optimize

import growthmodels as gm

# From R's emmeans on lmerTest, by reference/questions.R.
EMMEANS = json.loads((ROOT / "tests" / "reference" / "questions.json").read_text())


def dogs(terms, data=GAPPY_DOGS, **options):
    options = {"re_formula": "1"} | options
    return dogs_model(f"potassium ~ {terms}", data, **options).fit(reml=True)


VISITS = dogs("group * C(minutes) + side")
SPLINE = dogs("group * bs(minutes, knots=[6]) + side")
LOGGED = dogs("group * minutes + side", boxcox=gm.BoxCox(0))
BOTH = ["group", "minutes"]


def same_as_t_test(table, res, L):
    test = res.t_test(np.atleast_2d(L))
    assert table["estimate"].to_numpy() == approx(test.effect, rel=1e-7)
    assert table[["lower", "upper"]].to_numpy() == approx(test.conf_int(), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "ask"),
    {
        "slopes": lambda: SPLINE.marginal_slopes(BOTH, {"minutes": [2, 9]}).table,
        "proportional": lambda: VISITS.marginal_means("side", weights="proportional").table,
        "consecutive": lambda: VISITS.marginal_means(BOTH).contrasts("consecutive", "group"),
        "interaction": lambda: VISITS.marginal_means(BOTH).contrasts("interaction"),
        "trapezoids": lambda: VISITS.marginal_areas("group", 3, 11).table,
        "response": lambda: LOGGED.marginal_means("group", scale="response").table,
        "differences": lambda: LOGGED.marginal_means("group", scale="response").contrasts(),
    }.items(),
)
def test_agreement_with_emmeans(name, ask):
    table, expected = ask(), EMMEANS[name]
    # On regridding, emmeans takes the least degrees of freedom of the parts.
    for column in set(expected) - ({"df"} if name == "differences" else set()):
        assert table[column].to_numpy() == approx(expected[column], rel=2e-4, abs=1e-6), column


def test_dunnett_agrees_with_emmeans_and_never_varies():
    """The multivariate t of emmeans is simulated, to about 0.001, on whole degrees of freedom."""
    means = VISITS.marginal_means(BOTH)
    table = means.contrasts("reference", "minutes", "dunnett")
    assert table["pvalue"].to_numpy() == approx(EMMEANS["dunnett"]["pvalue"], abs=2e-3)
    assert table["upper"].to_numpy() == approx(EMMEANS["dunnett"]["upper"], abs=5e-3)
    assert_recomputed(table, means.contrasts("reference", "minutes", "dunnett"))


def test_dunnett_on_all_pairs_of_a_balanced_design_is_tukey():
    means = dogs("C(minutes)", DOGS).marginal_means("minutes", {"minutes": [1, 3, 5, 7]})
    ours, exact = (means.contrasts(adjust=method) for method in ("dunnett", "tukey"))
    assert ours[["pvalue", "upper"]].to_numpy() == approx(
        exact[["pvalue", "upper"]].to_numpy(), abs=3e-4
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"reml": True, "ddf": "kenward-roger"}, {"cov_type": "CR2"}, {"ddf": "between-within"}],
)
def test_slopes_areas_and_own_contrasts_follow_the_fits_options(options):
    res = dental_model(data=DENTAL.drop(index=[3, 50]), formula="distance ~ np.log(age)")
    res = res.fit(**options)
    slopes = res.marginal_slopes("sex", {"age": 10})
    same_as_t_test(slopes.table, res, np.kron(np.eye(2), [0, 0.1]))
    same_as_t_test(slopes.contrasts({"mean": [0.5, 0.5]}), res, [0, 0.05, 0, 0.05])
    area = [5, 14 * np.log(14) - 9 * np.log(9) - 5]
    same_as_t_test(res.marginal_areas("sex", 9, 14).table, res, np.kron(np.eye(2), area))


def test_gmanova():
    res = dental_gmanova().fit()
    same_as_t_test(res.marginal_slopes("sex").contrasts(), res, [0, 1, 0, -1])
    same_as_t_test(res.marginal_areas("sex", 8, 14).contrasts(), res, [6, 66, -6, -66])


@pytest.mark.parametrize("knot", [4.0, 5.0, *np.random.default_rng(0).uniform(2, 10, 3).round(4)])
def test_corners_and_jumps(knot):
    res = dogs(f"minutes + np.maximum(minutes - {knot}, 0) + I(1.0 * (minutes >= 10.3))")
    times = [1, knot - 1e-4, knot, 13]
    slopes = res.marginal_slopes("minutes", {"minutes": times}).table
    same_as_t_test(slopes, res, [[0, 1, after, 0] for after in (0, 0, 1, 1)])
    same_as_t_test(res.marginal_areas([], 1, 13).table, res, [12, 84, (13 - knot) ** 2 / 2, 2.7])


def test_a_jump_has_no_slope():
    res = dogs("minutes + C(minutes > 1)")
    with pytest.warns(gm.DataWarning, match="jumps.*NaN for 1"):
        table = res.marginal_slopes("minutes", {"minutes": [1, 2]}).table
    assert table["estimate"].tolist() == approx([np.nan, res.params["minutes"]], nan_ok=True)


def test_a_spline_has_a_slope_at_both_ends():
    ends = SPLINE.marginal_slopes("minutes", {"minutes": [1, 13]}).table["estimate"]
    near = SPLINE.marginal_means("minutes", {"minutes": [1, 1 + 1e-6, 13 - 1e-6, 13]}).table
    assert ends.to_numpy() == approx(np.diff(near["estimate"])[::2] / 1e-6, rel=1e-4)


@pytest.mark.parametrize(("origin", "unit"), [(2000, 1), (0, 1e-4), (0, 1e5)])
def test_the_unit_and_origin_of_time_do_not_matter(origin, unit):
    cubic = "minutes + I(minutes**2) + I(minutes**3)"
    plain = dogs(cubic)
    moved = dogs(cubic, GAPPY_DOGS.assign(minutes=origin + unit * GAPPY_DOGS["minutes"]))
    slope = moved.marginal_slopes([], {"minutes": origin + 5 * unit}).table
    area = moved.marginal_areas([], origin + unit, origin + 9 * unit).table
    columns = ["estimate", "se"]
    expected = plain.t_test([[0, 1, 10, 75], [8, 40, 728 / 3, 1640]])
    assert np.vstack([slope[columns] * unit, area[columns] / unit]) == approx(
        np.column_stack([expected.effect, expected.sd]), rel=1e-3
    )


def test_dates():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(DENTAL["age"], unit="D")
    res, plain = dental_model(data=DENTAL.assign(age=day)).fit(), dental_model().fit()
    slopes = res.marginal_slopes("sex", {"age": day[1]})
    assert slopes.table["estimate"].tolist() == approx(plain.xi["age"].tolist(), rel=1e-6)
    assert "days since 2020-01-09" in repr(slopes)
    assert res.marginal_areas("sex", day[0], day[2]).table["estimate"].tolist() == approx(
        (plain.xi @ [4, 40]).tolist(), rel=1e-6
    )


def test_areas_over_labelled_visits():
    data = DENTAL.query("age != 12")
    means = data.groupby("age")["distance"].mean().to_numpy()

    def area(labels, formula="distance ~ visit", time="visit"):
        visit = pd.Categorical.from_codes(pd.factorize(data["age"])[0], labels, ordered=True)
        res = dental_model("cs", data.assign(visit=visit), formula, between="1", time=time).fit()
        ends = (8, 14) if time == "age" else labels[::2]
        return res.marginal_areas([], *ends).table

    assert area([8, 10, 14])["estimate"].item() == approx(means @ [1, 3, 2])
    assert area(["a", "b", "c"], time="age")["estimate"].item() == approx(means @ [1, 3, 2])
    counted = area(["before", "during", "after"])
    assert counted["estimate"].item() == approx(means @ [0.5, 1, 0.5])
    assert "one unit apart" in counted.attrs["note"]
    with pytest.warns(gm.DataWarning, match="numeric time"):
        area(["Year 8", "Year 10", "Year 14"])


def test_a_column_that_follows_time_is_unknown_between_visits():
    data = GAPPY_DOGS.assign(late=np.maximum(GAPPY_DOGS["minutes"] - 5, 0))
    res = dogs("minutes + late", data)
    for ask in (lambda: res.marginal_slopes([]), lambda: res.marginal_areas([], 1, 13)):
        with pytest.raises(gm.InputError, match=r"'late' follow.*Write it in the formula"):
            ask()
    only_random = dogs("minutes", data, re_formula="late")
    same_as_t_test(only_random.marginal_slopes([]).table, only_random, [0, 1])


def test_observed_margins_of_a_factor_made_in_the_formula():
    res = dogs("side + C(w > 1.2)")
    table = res.marginal_means("side", weights="proportional").table
    same_as_t_test(table, res, [[1, side, (GAPPY_DOGS["w"] > 1.2).mean()] for side in (0, 1)])


def test_a_slope_can_be_estimable_where_the_mean_is_not():
    data = GAPPY_DOGS.query("not (group == 'denervated_3wk' and side == 'left')")
    res = dogs("group * side + minutes", data, aliased="drop")
    assert res.marginal_slopes("group").table["estimate"].tolist() == approx(
        [res.params["minutes"]] * 4
    )
    with pytest.warns(gm.DataWarning, match="cannot be estimated"):
        table = res.marginal_areas("group", 1, 13).contrasts("reference", adjust="dunnett")
    assert table["pvalue"].isna().tolist() == [True, False, False]


def test_slopes_and_areas_on_the_responses_scale():
    res = dogs("minutes", boxcox=gm.BoxCox(0))
    (a, b), V = res.params, res.cov_params().to_numpy()
    slope = res.marginal_slopes([], {"minutes": 4}, scale="response").table
    gradient = np.exp(a + 4 * b) * np.array([b, 1 + 4 * b])
    assert slope.loc[0, ["estimate", "se"]].tolist() == approx(
        [gradient[0], np.sqrt(gradient @ V @ gradient)]
    )
    area = res.marginal_areas([], 1, 13, scale="response").table["estimate"].item()
    assert area == approx((np.exp(a + 13 * b) - np.exp(a + b)) / b)
    assert "Box-Cox" in repr(res.marginal_slopes([]))


def test_each_segment_is_undone_by_its_own_exponent():
    boxcox = gm.BoxCox([0, 1], segments=[[8, 10], [12, 14]])
    res = dental_model("csh", formula="distance ~ C(age)", between="1", boxcox=boxcox).fit()
    table = res.marginal_means("age", scale="response").table
    band = res.get_prediction(DENTAL.head(4))
    assert table[["lower", "upper"]].to_numpy() == approx(band.conf_int())
    for ask in (lambda: res.marginal_means([], scale="response"), lambda: res.marginal_slopes([])):
        with pytest.raises(gm.InputError, match="segment"):
            ask()


def test_nonlinear_slopes_and_areas_are_a_change_of_parameters():
    """SciPy's fit of the curve, written with the slope or the area as a parameter."""
    res = hake_model(between="1").fit()
    sizes = {
        lambda K, t0: K * np.exp(-K * (3 - t0)): res.marginal_slopes([], {"age": 3}),
        lambda K, t0: 6 + np.diff(np.exp(-K * (np.array([2, 8]) - t0)))[0] / K: res.marginal_areas(
            [], 2, 8
        ),
    }
    for per_asymptote, found in sizes.items():

        def curve(t, size, K, t0, per_asymptote=per_asymptote):
            return size / per_asymptote(K, t0) * -np.expm1(-K * (t - t0))

        start = [60 * per_asymptote(0.3, 0), 0.3, 0]
        params, cov = optimize.curve_fit(curve, HAKE["age"], HAKE["length"], start)
        assert found.table.loc[0, ["estimate", "se"]].tolist() == approx(
            [params[0], np.sqrt(cov[0, 0])], rel=1e-4
        )


def test_a_nonlinear_mean_averages_the_curves_and_not_their_parameters():
    res = hake_model().fit()
    predicted = res.predict(HAKE.assign(age=3))
    assert res.marginal_means([], {"age": 3}, weights="proportional").table[
        "estimate"
    ].item() == approx(predicted.mean())
    assert res.marginal_means([], {"age": 3}).table["estimate"].item() == approx(
        predicted.groupby(HAKE["sex"]).mean().mean()
    )


def test_slopes_that_the_model_makes_equal_have_no_test():
    def shifted(t, level, gap, rate):
        return level - gap * np.exp(-rate * t)

    data = HAKE.assign(length=HAKE["length"] + 100 * (HAKE["sex"] == "male"))
    res = hake_model(data, curve=shifted, between={"level": "sex"}).fit(
        start_params=[60, 100, 50, 0.3]
    )
    row = res.marginal_slopes("sex").contrasts().iloc[0]
    assert (row["estimate"], row["se"]) == (0, 0) and np.isnan(row["pvalue"])


def test_only_observed_margins_need_the_data():
    bare = pickle.loads(pickle.dumps(SPLINE))
    bare.remove_data()
    for ask in (lambda r: r.marginal_slopes("group"), lambda r: r.marginal_areas("group", 2, 9)):
        assert ask(bare).table["se"].tolist() == approx(ask(SPLINE).table["se"].tolist())
    with pytest.raises(gm.InputError, match="remove_data"):
        bare.marginal_means("group", weights="proportional")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VISITS.marginal_slopes("group"), "are a factor.*consecutive"),
        (lambda: VISITS.marginal_areas("group", 2, 13), "must be among"),
        (lambda: SPLINE.marginal_areas("group", 9, 3), "must come before"),
        (lambda: SPLINE.marginal_areas("group", [1, 2], 3), "one value"),
        (lambda: SPLINE.marginal_areas("group", np.nan, 3), "missing"),
        (lambda: SPLINE.marginal_areas(BOTH, 1, 3), "Leave that out"),
        (lambda: dogs("side").marginal_slopes("side"), "changes with 'minutes'"),
        (lambda: SPLINE.marginal_means("group", weights="cells"), "'proportional'"),
        (lambda: SPLINE.marginal_slopes("group", scale="log"), "'response'"),
        (lambda: SPLINE.marginal_means("group").contrasts("interaction"), "two variables"),
        (lambda: SPLINE.marginal_means("group").contrasts({"a": [1, -1]}), "needs 4 weight"),
        (lambda: SPLINE.marginal_means("group").contrasts({}), "empty"),
        (lambda: SPLINE.marginal_means("group").contrasts([1, -1, 0, 0]), "not known"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(gm.InputError, match=message):
        call()
