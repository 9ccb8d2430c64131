"""lme4's spelling of random effects gives the model that the arguments give."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import DENTAL, assert_recomputed, schools

import growthmodels as gm
from growthmodels.data.formulas.bars import split_bars

build = gm.GrowthCurve.from_formula
DATA = schools(8, 4).assign(
    pupil=lambda d: d.groupby("c")["id"].rank(method="dense").astype(int),
    late=lambda d: d["t"] > 2,
    odd=lambda d: d["id"] % 2,
    twin=lambda d: -d["id"],
    one=1,
)
CLUSTERED = {"re_formula": "1", "cluster": "c"}


@pytest.mark.parametrize(
    ("bars", "arguments"),
    [
        ("(1 | id)", {"re_formula": "1"}),
        ("(t | id)", {"re_formula": "1 + t"}),
        ("(0 + t | id)", {"re_formula": "0 + t"}),
        ("(t || id)", {"re_formula": "1 + t", "re_struct": "diagonal"}),
        ("(1 | id) + (t - 1 | id)", {"re_formula": ["1", "0 + t"]}),
        ("(late | id)", {"re_formula": "late"}),
        ("(1 | c) + (1 | id)", CLUSTERED),
        ("(1 | c/pupil)", CLUSTERED | {"subject": ["c", "pupil"]}),
        ("(t | c) + (1 | pupil:c)", CLUSTERED | {"cluster_formula": "1 + t"}),
    ],
)
def test_bars_give_the_numbers_of_the_arguments(bars, arguments):
    found = build(f"y ~ t + {bars}", DATA).fit(reml=True)
    expected = build("y ~ t", DATA, **{"subject": "id"} | arguments).fit(reml=True)
    assert found.llf == approx(expected.llf)
    assert found.theta.to_dict() == approx(expected.theta.to_dict(), rel=1e-4)


def test_the_roles_follow_the_rows_that_are_used():
    """One row, which has no response, would put a subject into a second cluster."""
    stray = DATA.iloc[:1].assign(c=DATA["c"].iloc[0] ^ 1, y=float("nan"))
    result = build("y ~ t + (1 | id) + (1 | c)", pd.concat([DATA, stray])).fit(cov_type="CR2")
    assert result.n_clusters == 8


def test_labels_that_each_school_uses_again_are_pointed_out():
    with pytest.warns(gm.DataWarning, match="write c:pupil after the bar"):
        build("y ~ t + (1 | pupil)", DATA[["y", "t", "c", "pupil"]])


@pytest.mark.parametrize("terms", ["1 + late", "0 + late", "1 + np.log(t)"])
def test_an_intercept_shows_that_a_bar_is_no_or(terms):
    result = build(f"y ~ t + ({terms} | odd) + (1 | id)", DATA).fit()
    assert list(result.params.index) == ["Intercept", "t"] and len(result.cov_re_of("odd")) == 2


def test_a_sum_before_an_or_is_pointed_out():
    with pytest.warns(gm.DataWarning, match="taken to mean 'or'"):
        build("y ~ (t + late | odd)", DATA, subject="id", time="t")


def test_a_named_subject_needs_no_effects_of_its_own():
    options = {"subject": "id", "cov_struct": "ar1"}
    found = build("y ~ t + (1 | c)", DATA, **options).fit()
    assert_recomputed(found.theta, build("y ~ t", DATA, cluster="c", **options).fit().theta)
    assert list(build("y ~ t + (1 | c)", DATA, subject="id").fit().theta.index) == [
        "sigma",
        "c:sd(Intercept)",
    ]


@pytest.mark.parametrize(
    "labels", [str, float, "category", lambda c: pd.to_datetime(c, unit="D"), lambda c: c < 4]
)
def test_a_grouping_may_have_any_dtype(labels):
    c = DATA["c"] // 4 * 4
    data = DATA.assign(c=labels(c) if labels not in (str, float, "category") else c.astype(labels))
    expected = build("y ~ t + (1 | c)", DATA.assign(c=c)).fit().llf
    assert build("y ~ t + (1 | c)", data).fit().llf == approx(expected)


def test_each_grouping_gives_its_effects_by_name():
    result = build("y ~ t + (1 | c/pupil)", DATA).fit()
    pd.testing.assert_frame_equal(result.random_effects_of("c"), result.cluster_effects)
    pd.testing.assert_frame_equal(result.cov_re_of("c"), result.cov_cluster)
    for name in ("c:pupil", "pupil:c", ["c", "pupil"]):
        pd.testing.assert_frame_equal(result.random_effects_of(name), result.random_effects)
    with pytest.raises(gm.InputError, match=r"no grouping 'pupil'.*'c:pupil'"):
        result.cov_re_of("pupil")


@pytest.mark.parametrize("term", ["(late | odd)", "(I(t > 2) | odd)", "(odd | late | late)"])
def test_a_bar_between_truth_values_is_or(term):
    model = build(f"y ~ t + {term}", DATA, subject="id", time="t", cov_struct="ind")
    assert (model.exog[:, 1:] == (DATA["late"] | DATA["odd"]).to_numpy()[:, None]).all(axis=0).any()


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ t + (1 | id)", {"re_formula": "1"}, r"\(1 \| id\), so it cannot take re_formula"),
        ("y ~ t + (1 | id)", {"cluster": "c"}, "cannot take"),
        ("y ~ t + (1 | id)", {"cluster_formula": "t"}, "cannot take"),
        ("y ~ t + (t | id)", {"re_struct": "diagonal"}, "cannot take"),
        ("y ~ t + (1 | Id)", {}, "no column 'Id'. Did you mean 'id'"),
        ("y ~ t + (1 | C(id))", {}, r"In \(1 \| C\(id\)\), the groups must be named by columns"),
        ("y ~ t + (1 | id + c)", {}, "must be named by columns"),
        ("y ~ t + (1 | id | c)", {}, "one bar"),
        ("y ~ t + ( | id)", {}, "needs some terms"),
        ("y ~ t - (1 | id)", {}, "cannot be subtracted"),
        ("y ~ t + (late | odd:c)", {}, "could mean 'or'"),
        ("y ~ t + (1 | id) + (1 | one)", {}, r"'one' has one level.*\(... \| one\)"),
        ("y ~ t + (1 | id) + (1 | twin)", {}, "'id' and 'twin' make the same groups"),
        ("y ~ t + (1 | id) + (1 | c)", {"subset": DATA["c"] == 2}, "'c' has one level"),
        ("y ~ t + (1 | id:t) + (1 | c)", {}, r"'id:t' has one row.*Leave \(... \| id:t\) out"),
        ("y ~ t + (1 | id) + (t | id)", {}, r"blocks of \(... \| id\) have 'Intercept'"),
        ("y ~ t + (y | c)", {}, r"\(... \| c\) uses the response"),
    ],
)
def test_a_refusal_names_the_term_and_the_remedy(formula, arguments, message):
    with pytest.raises(gm.InputError, match=message):
        build(formula, DATA, **arguments)


def test_the_dental_data_agree_with_lme4():
    """lmer(distance ~ age + (age | Subject), Orthodont) prints a REML criterion of 442.6367."""
    result = build("distance ~ age + (age | child)", DENTAL).fit(reml=True)
    assert -2 * result.llf == approx(442.6367, abs=1e-4)


FIXED = st.sampled_from(["t", "0", "I(a | b)", "C(g, levels=['(', '|'])", "(a + b):t", "f(t - 1)"])
COLUMNS = st.lists(st.sampled_from(["g", "h", "a b", "x|/:("]), min_size=1, unique=True)
BARS = st.tuples(st.sampled_from(["1", "0 + t", "I(a | b) - 1"]), st.booleans(), COLUMNS)


@settings(max_examples=200)
@given(st.lists(st.one_of(FIXED, BARS), min_size=1, max_size=5), st.sampled_from(["", " ", "\n "]))
def test_the_parser_gives_back_what_a_formula_was_made_of(terms, space):
    def written(term):
        if isinstance(term, str):
            return term
        grouping = f"{space}:{space}".join(f"Q({name!r})" for name in term[2])
        return f"({term[0]}{space}{'||' if term[1] else '|'}{space}{grouping})"

    fixed, bars = split_bars("y ~ " + f"{space}+{space}".join(map(written, terms)), lambda _: False)
    kept = "+".join(term for term in terms if isinstance(term, str)) or "1"
    assert "".join(fixed.split()) == "".join(f"y~{kept}".split())
    found = [(bar.terms, bar.is_diagonal, list(bar.grouping)) for bar in bars]
    assert found == [term for term in terms if not isinstance(term, str)]


@settings(max_examples=300)
@given(st.text("()|+-~:/ 1tg'Q", max_size=14))
def test_any_text_is_kept_whole_or_loses_only_its_bars(text):
    try:
        fixed, bars = split_bars(f"y ~ {text}", lambda _: False)
    except gm.InputError:
        return
    assert all(bar.text in text for bar in bars) and (bars or fixed == f"y ~ {text}")


def test_nesting_names_each_level():
    bars = split_bars("y ~ (t | a/b:c/d) - 1", lambda _: False)
    assert bars[0] == "y ~ - 1"
    assert ["".join(bar.grouping) for bar in bars[1]] == ["a", "abc", "abcd"]
