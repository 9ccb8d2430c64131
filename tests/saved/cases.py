"""The models that are saved in each format. Only public names are used.

Released files are asked to predict the `data` of their case, so add cases, but never rename one
or change its data.
"""

import datetime
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from saved import users_code
from saved.users_code import Cauchy, hinge, power_curve  # noqa: F401 (formulas call hinge)

import growthmodels as gm
from growthmodels import cov_struct as cs


class Case(NamedTuple):
    """How to make a result or a model, and rows that it can predict, the response included."""

    make: Callable
    data: pd.DataFrame


DENTAL, HAKE, MICE = map(gm.datasets.load, ["dental", "hake", "mice"])
ROW = np.arange(len(DENTAL))
CHILD, VISIT = divmod(ROW, 4)
FULL = DENTAL.assign(
    w=1 + ROW * 7 % 5 / 4,
    site=np.array(["north", "south", "east"])[CHILD % 3],
    dose=CHILD * 5 % 7 / 2,
    code=10 * (CHILD % 3),
    treated=CHILD % 2 == 0,
)
GAPPY = FULL[(ROW % 11 != 6) & (ROW % 23 != 15)]
OWN_TIMES = GAPPY.assign(age=lambda d: d["age"] + d.index * 13 % 17 / 20)
UNEVEN = GAPPY.assign(age=lambda d: d["age"].replace(14, 18))
HALVES = [[8, 10], [12, 14]]
GUESS = 2 * np.eye(4) + 3 * 0.8 ** np.abs(np.arange(4)[:, None] - np.arange(4))

# Formulas find these among their caller's names.
knots, levels, df = [11.0], ["south", "north", "east"], FULL[["age", "dose"]]
edges, middle, outside = np.array([0, 9, 13, 20]), np.float64(11), np.cos(ROW)
doses = pd.Series({"north": 1.0, "south": 2.5, "east": 4.0})

CASES = {}


def add(name, make, data):
    assert name not in CASES
    CASES[name] = Case(make, data)


def linear_model(data=GAPPY, formula="distance ~ age", kind=gm.GrowthCurve, **options):
    usual = {"between": "0 + sex", "subject": "child", "time": "age", "cov_struct": "ar1"}
    return kind.from_formula(formula, data, **usual | options)


def linear(name, data=GAPPY, formula="distance ~ age", fit=None, rows=None, **options):
    add(
        name,
        lambda: linear_model(data, formula, **options).fit(**fit or {}),
        data if rows is None else rows,
    )


def gmanova_model(data=FULL, formula="distance ~ age", between="0 + sex"):
    return gm.GMANOVA.from_formula(formula, data, between=between, subject="child", time="age")


def nonlinear(name, data=HAKE, formula="length ~ age", fit=None, **options):
    build = partial(gm.NonlinearGrowthCurve.from_formula, formula, data, **options)
    add(f"nonlinear-{name}", lambda: build().fit(**fit or {}), data)


def structures():
    for alias in ("ind", "cs", "csh", "ar1", "arh1", "ar2", "toep", "toeph", "ante1", "un"):
        linear(f"structure-{alias}", cov_struct=alias)
    for name, structure in {
        "antedependence": cs.Antedependence(),
        "ma": cs.ARMA(0, 2),
        "banded": cs.Toeplitz(bands=1),
        "fixed": cs.Fixed(GUESS),
        "un_by": cs.Unstructured(variance_by="sex"),
        "by": cs.AR(1, by="sex"),
        "correlation_by": cs.Exchangeable(correlation_by="site"),
        "two_groupings": cs.Markov(variance_by="treated", correlation_by="code"),
        "variance_groups": cs.AR(1, variances=[[8, 10], [12, 14, 16]], variance_by="sex"),
        "custom": Cauchy(),
        "custom_options": Cauchy(variances=HALVES, variance_by="sex"),
    }.items():
        linear(f"structure-{name}", cov_struct=structure)
    linear("structure-markov", OWN_TIMES, cov_struct="markov")
    linear("structure-step", UNEVEN, cov_struct=cs.AR(1, step=2))
    linear("structure-step_occasion", UNEVEN, cov_struct=cs.Toeplitz(step="occasion"))
    mice = MICE.rename(columns={"mouse": "child", "day": "age", "weight": "distance"})
    for name, structure in {"arma": "arma11", "arma_step": cs.ARMA(2, 1, step="occasion")}.items():
        linear(f"structure-{name}", mice, "distance ~ C(age)", between="1", cov_struct=structure)
    linear("structure-no_time", formula="distance ~ age + dose", time=None, cov_struct="cs")
    linear("structure-replicates", GAPPY.replace({"age": {10: 8}}), cov_struct="cs")
    linear("weights", weights="w")
    random = partial(linear, cov_struct=None, re_formula="age")
    random("random-intercept", re_formula="1")
    random("random-lines", data=OWN_TIMES, weights="w", fit={"reml": True})
    random("random-diagonal", re_struct="diagonal")
    random("random-rank", re_rank=1)
    random("random-serial", re_formula="0 + I(age / 10)", cov_struct=cs.AR(1, variance_by="sex"))


def inference():
    linear("fit-reml", fit={"reml": True})
    for ddf in ("kenward-roger", "between-within", "residual", "asymptotic"):
        linear(f"fit-{ddf}", fit={"reml": ddf == "kenward-roger", "ddf": ddf})
    linear("fit-kenward-roger_un", cov_struct="un", fit={"reml": True, "ddf": "kenward-roger"})
    for cov_type in ("CR0", "CR2", "CR3"):
        linear(f"fit-{cov_type}", fit={"cov_type": cov_type})
    linear(
        "fit-CR2_random",
        cov_struct=None,
        re_formula="1",
        weights="w",
        fit={"reml": True, "cov_type": "CR2", "ddf": "between-within"},
    )
    linear("fit-kleinbaum", cov_struct="un", fit={"method": "kleinbaum"})
    linear("fit-complete_un", FULL, cov_struct="un")
    linear("fit-not_converged", cov_struct="toeph", fit={"maxiter": 1})
    own_mean = FULL.groupby("child")["distance"].transform("mean")
    alike = FULL.assign(distance=FULL["distance"] - 0.9 * own_mean)
    linear("fit-boundary", alike, cov_struct=None, re_formula="1")
    linear("fit-subclass", kind=users_code.Subclass)
    linear("boxcox-estimated", boxcox=True)
    linear("boxcox-log", boxcox=gm.BoxCox(0), fit={"reml": True})
    linear("boxcox-shift", boxcox=gm.BoxCox(shift=-10), re_formula="1", weights="w")
    by_age = partial(linear, formula="distance ~ 0 + C(age)", between="1")
    by_age("boxcox-segments", boxcox=gm.BoxCox(segments=HALVES), cov_struct="arh1")
    by_age("boxcox-fixed_segments", boxcox=gm.BoxCox([0.5, 0.6], 1, HALVES))
    for name, method, options in [
        ("mode", "mode", {"cov_struct": "toep"}),
        ("mode_ind", "mode", {"cov_struct": "ind"}),
        ("mcmc", "mcmc", {"weights": "w"}),
        ("mcmc_markov", "mcmc", {"cov_struct": "markov"}),
    ]:
        build = partial(linear_model, **options)
        add(f"bayes-{name}", lambda b=build, m=method: b().fit_bayes(m, 20, 2, seed=0), GAPPY)


def gmanova():
    for name, options in {
        "all": {},
        "none": {"covariates": "none"},
        "degrees": {"covariates": [3]},
        "matrix": {"covariates": np.array([[1.0], [-2], [0], [1]])},
        "principal": {"covariates": ("principal", 1)},
        "weight_matrix": {"weight_matrix": GUESS},
    }.items():
        add(f"gmanova-{name}", lambda options=options: gmanova_model().fit(**options), FULL)
    add(
        "gmanova-poly",
        lambda: gmanova_model(FULL, "distance ~ poly(age, 2)", "sex + dose").fit(),
        FULL,
    )


def arrays():
    Y = FULL["distance"].to_numpy().reshape(27, 4)
    A = np.column_stack([np.ones(27), FULL["dose"][::4]])
    B, ages = np.array([[1, 1, 1, 1], [-3, -1, 1, 3]]), [8, 10, 12, 14]
    long = pd.DataFrame({"subject": CHILD, "time": VISIT + 1, "y": Y.ravel(), "a1": FULL["dose"]})
    gappy = np.where(np.isin(ROW, GAPPY.index).reshape(27, 4), Y, np.nan)
    add("arrays-gmanova", lambda: gm.GMANOVA(Y, A, B).fit(), long)
    add("arrays-manova", lambda: gm.GMANOVA(Y, A).fit(), long)
    add(
        "arrays-matrices",
        lambda: gm.GrowthCurve.from_matrices(
            gappy, A, B, ages, cov_struct="ar1", boxcox=True
        ).fit(),
        long.assign(time=FULL["age"]),
    )
    children, visits = FULL["child"].unique(), ["first", "second", "third", "fourth"]
    labelled = (
        pd.DataFrame(Y, children),
        pd.DataFrame(A, children, ["Intercept", "dose"]),
        pd.DataFrame(B, ["level", "slope"]),
    )
    add(
        "arrays-labelled",
        lambda: gm.GMANOVA.from_matrices(*labelled, visits).fit(),
        long.assign(subject=FULL["child"], time=np.array(visits)[VISIT], dose=FULL["dose"]),
    )
    X = np.column_stack([np.ones(108), FULL["age"]])
    columns = Y.ravel(), X, CHILD, VISIT + 1
    rows = long.assign(x1=FULL["age"], z1=FULL["age"], weights=FULL["w"])
    add("arrays-long", lambda: gm.GrowthCurve(*columns, cov_struct="toep").fit(), rows)
    add("arrays-random", lambda: gm.GrowthCurve(*columns, exog_re=X, weights=FULL["w"]).fit(), rows)
    male = (HAKE["sex"] == "male").to_numpy(dtype=float)
    add(
        "arrays-nonlinear",
        lambda: gm.NonlinearGrowthCurve(
            HAKE["length"], HAKE["age"], exog_between=np.c_[male * 0 + 1, male], weights=HAKE["n"]
        ).fit(),
        pd.DataFrame({"time": HAKE["age"], "y": HAKE["length"], "x1": male, "weights": HAKE["n"]}),
    )
    add("unfitted-linear", partial(linear_model, re_formula="1", boxcox=True), GAPPY)
    add("unfitted-gmanova", gmanova_model, FULL)
    add("unfitted-matrices", lambda: gm.GrowthCurve.from_matrices(gappy, A, B), long)
    add(
        "unfitted-nonlinear",
        lambda: gm.NonlinearGrowthCurve.from_formula("length ~ age", HAKE),
        HAKE,
    )


def curves():
    mice = partial(nonlinear, data=MICE, formula="weight ~ day", subject="mouse")
    nonlinear("von_bertalanffy", between="0 + sex", weights="n")
    nonlinear("richards", curve="richards")
    nonlinear("fixed", between={"Linf": "0 + sex"}, fixed={"t0": 0})
    nonlinear("multiplicative", between={"K": "sex"}, error="multiplicative")
    nonlinear("variance_by", formula="length ~ I(12 * age)", cov_struct=cs.Independence(by="sex"))
    nonlinear("own", curve=power_curve, fit={"start_params": [20, 0.5]})
    nonlinear("own_fixed", curve=power_curve, fixed={"power": 0.5}, fit={"start_params": [20]})
    nonlinear("not_converged", curve=power_curve, fit={"start_params": [5, 1], "maxiter": 1})
    nonlinear("undetermined", DENTAL, "distance ~ age", subject="child")
    mice("logistic", curve="logistic", cov_struct="ar1")
    mice("gompertz", curve="gompertz", cov_struct=cs.Markov(), error="multiplicative")


def times():
    def visits(name, age, **options):
        linear(f"time-{name}", FULL.assign(age=age).loc[GAPPY.index], **options)

    days = pd.to_timedelta(70 * VISIT, unit="D")
    dates = pd.Timestamp("2021-01-04 09:00") + days
    visits("dates", dates)
    visits("date_objects", dates.date)
    visits("zoned", dates.tz_localize("Europe/Berlin"))
    visits("utc", dates.tz_localize("UTC"), cov_struct=cs.AR(1, step=70))
    elapsed = dates + pd.to_timedelta(ROW % 5, unit="h")
    visits("zoned_elapsed", elapsed.tz_localize("America/New_York"), cov_struct="markov")
    offset = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    visits("offset", dates.tz_localize(offset), cov_struct=cs.AR(1, variances="distinct"))
    halves = [list(dates[:2]), list(dates[2:4])]
    visits("date_groups", dates, cov_struct=cs.Exchangeable(variances=halves))
    visits("durations", days)
    visits("months", pd.period_range("2021-01", periods=4, freq="M")[VISIT], cov_struct="un")
    visits("days", pd.period_range("2021-01-30", periods=4, freq="D")[VISIT], cov_struct="cs")
    weeks = np.array(["Week 2", "Week 6", "Week 13", "Week 26"])
    visits("ordered", pd.Categorical(weeks[VISIT], [*weeks, "Week 52"], ordered=True))
    visits("unordered", weeks[VISIT], cov_struct="un")
    visits("years", FULL["age"] / 10 + 2000, formula="distance ~ age + I(age**2)", between="1")


def columns():
    commas = {k: GAPPY[k].map(" {:.2f}".format).str.replace(".", ",") for k in ("distance", "w")}
    linear("column-numerals", GAPPY.assign(age=GAPPY["age"].astype(str), **commas), weights="w")
    linear("column-nullable", GAPPY.convert_dtypes(), between="sex + treated")
    linear("column-booleans", between="treated")
    linear("column-codes", GAPPY.assign(child=CHILD[GAPPY.index]), between="C(code)")
    unused = pd.CategoricalDtype(["south", "west", "north", "east"])
    linear(
        "column-categorical", GAPPY.astype({"site": unused, "child": "category"}), between="site"
    )
    linear("column-cut", GAPPY.assign(band=pd.cut(GAPPY["dose"], [-1, 1, 2, 3])), between="band")
    quarters = pd.period_range("2020-01", periods=3, freq="Q")[CHILD % 3]
    linear("column-periods", FULL.assign(cohort=quarters), between="C(cohort)")
    linear(
        "column-quoted",
        GAPPY.rename(columns={"distance": "gap (mm)", "age": "âge y", "child": 0}),
        'Q("gap (mm)") ~ Q("âge y")',
        subject=0,
        time="âge y",
    )
    holed = FULL.assign(
        distance=FULL["distance"].mask((ROW % 11 == 6) | (CHILD == 20)),
        age=FULL["age"].mask(ROW == 50),
    )
    linear("rows-dropped", holed)
    linear("rows-subset", FULL, subset=FULL["dose"] > 0, missing="raise")
    linear("rows-shuffled", FULL.iloc[ROW * 25 % 108], rows=FULL)
    for name, index in {
        "range": pd.RangeIndex(500, 284, -2, name="line"),
        "text": pd.Index([f"row {i}" for i in ROW], name="label"),
        "repeated": pd.Index(VISIT / 2),
        "mixed": pd.Index([i if i % 2 else f"r{i}" for i in range(108)]),
        "nullable": pd.Index(ROW, dtype="Int64"),
        "multi": pd.MultiIndex.from_arrays([FULL["child"], FULL["age"]], names=["who", "when"]),
        "categorical": pd.CategoricalIndex(FULL["site"], levels, ordered=True, name="where"),
        "dates": pd.date_range("2020", periods=108),
        "zoned": pd.date_range("2020", periods=108, tz="Europe/Berlin"),
        "durations": pd.to_timedelta(ROW, unit="h"),
        "periods": pd.period_range("2020", periods=108, freq="M"),
        "intervals": pd.interval_range(0, 108),
    }.items():
        linear(f"index-{name}", FULL.set_axis(index), between="1", fit={"ddf": "residual"})


def formulas():
    for name, terms in {
        "center": "center(age)",
        "standardize": "standardize(age) + scale(dose)",
        "bs": "bs(age, df=3)",
        "cr": "0 + cr(age, df=3)",
        "cr_centered": "cr(age, df=2, constraints='center') + cc(dose, df=2, constraints='center')",
        "poly": "sex * poly(age, 2)",
        "knots": "bs(age, knots=knots, degree=1)",
        "scalar": "I(age - middle) + hinge(age, 11)",
        "cut": "pd.cut(age, edges)",
        "series": "age + I(site.map(doses))",
        "contrasts": "C(age, Poly) + C(site, Sum) + C(sex, Treatment('male'))",
        "levels": "C(age, Helmert) + C(site, Diff, levels=levels)",
        "contrast_array": "age + C(site, [[1, 0], [0, 1], [-1, -1]])",
        "nested": "0 + sex / age + dose:age",
    }.items():
        linear(f"formula-{name}", GAPPY, f"distance ~ {terms}", between="1")
    linear("formula-response", formula="np.log(distance) ~ np.sqrt(age)")
    linear("formula-frame", FULL, "distance ~ I(age - df.age.mean())")
    linear("formula-vector", FULL, "distance ~ age + outside", rows=FULL.assign(outside=outside))
    linear("formula-not_rowwise", FULL, "distance ~ I(age - age.mean())")


def since_format_2():
    def added(name, **options):
        linear(f"added-{name}", **options)

    shifted = GAPPY.assign(ward=GAPPY["child"].str[-1].astype(int) % 6)
    shifted["distance"] += 2 * np.sin(3 * shifted["ward"])
    added("clusters", data=shifted, cluster="ward", fit={"reml": True, "ddf": "kenward-roger"})
    added(
        "cluster_unit", data=shifted, cluster="ward", cluster_formula="0", fit={"cov_type": "CR2"}
    )
    added("sd_formula", sd_formula="np.log(age) + sex")
    added("power", cov_struct=cs.Independence(variances="mean"), re_formula="1")
    added("nugget", data=OWN_TIMES, cov_struct=cs.Markov(nugget=True))
    added("matern", data=OWN_TIMES, cov_struct=cs.Matern(2.5))
    added("blocks", cov_struct=None, re_formula=["1", "0 + C(age > 10)"], re_struct="identity")
    other = GAPPY.assign(part="b", distance=GAPPY["distance"] / 2 + np.cos(GAPPY.index))
    both = pd.concat([GAPPY.assign(part="a"), other], ignore_index=True)
    added("across", data=both, formula="distance ~ part * age", cov_struct=cs.AR(1, across="part"))
    options = {"curve": "logistic", "subject": "mouse", "random": ["asymptote"]}
    build = partial(gm.NonlinearGrowthCurve.from_formula, "weight ~ day", MICE, **options)
    add("added-random_curve", lambda: build(lognormal=["asymptote"]).fit(), MICE)


for add_cases in (structures, inference, gmanova, arrays, curves, times, columns, formulas):
    add_cases()
if gm.__version__ != "0.1.0":
    since_format_2()
