"""Fixed factors within others. The figures are emmeans', from reference/nested.R."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from samples import DOGS, ROOT, assert_recomputed, dogs_model

import growthmodels as gm

FROM_R = json.loads((ROOT / "tests" / "reference" / "nested.json").read_text())
DATA = DOGS.query("not (dog % 3 == 0 and minutes >= 9)").assign(
    kind=lambda d: np.where(d["group"] == "control", "control", "operated"),
    half=lambda d: np.where(d["dog"] % 2, "1st", "0th"),
    pen=lambda d: d["group"] + d["half"].mask(d["group"] == "sympathectomy", "0th"),
    number=lambda d: d.groupby("kind")["pen"].rank(method="dense").astype(int),
)


def fit(right, **options):
    options = {"re_formula": "1", "aliased": "drop"} | options
    return dogs_model(f"potassium ~ {right}", DATA, **options).fit(reml=True)


SPELLINGS = {
    "slash": fit("(kind / pen) * minutes"),
    "plus": fit("(kind + pen) * minutes"),
    "between": fit("minutes", between="kind / pen"),
    "no slash": fit("(kind + kind:C(number)) * minutes"),
    "numbered afresh": fit("(kind / C(number)) * minutes"),
}
RES = SPELLINGS["slash"]


def columns(means):
    return means.table[["estimate", "se", "df"]].to_numpy().T


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_type_3_tests_the_inner_factor_within_the_outer(spelling):
    table = SPELLINGS[spelling].anova()
    assert sorted(table["F"]) == approx(sorted(FROM_R["tests"].values()), abs=1e-3)
    assert sorted(table["df_num"]) == [1, 1, 1, 5, 5]
    assert "taken as nested in kind" in table.attrs["note"]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_means_average_over_the_cells_that_exist(spelling):
    res = SPELLINGS[spelling]
    for name, means in {
        "kinds": res.marginal_means("kind"),
        "overall": res.marginal_means([]),
        "slopes": res.marginal_slopes("kind"),
    }.items():
        expected = np.array(list(FROM_R[name].values()))
        assert columns(means)[: len(expected)] == approx(expected, rel=1e-4)


def test_proportional_weights_count_the_rows_of_each_cell():
    expected = np.array(list(FROM_R["proportional"].values()))
    assert columns(RES.marginal_means("kind", weights="proportional")) == approx(expected, rel=1e-4)


def test_an_inner_level_is_taken_in_its_own_outer_level():
    plain = fit("pen * minutes")
    assert columns(RES.marginal_means("pen")) == approx(columns(plain.marginal_means("pen")))
    with pytest.warns(gm.DataWarning, match="past 4.4|never reaches"):
        ours, theirs = (r.time_at(4.4).set_index("pen")["estimate"] for r in (RES, plain))
    assert ours.to_dict() == approx(theirs.to_dict(), nan_ok=True)


def test_at_confines_the_average():
    pens = ["control0th", "denervated_3wk0th", "sympathectomy0th"]
    each = RES.marginal_means("pen", {"pen": pens})
    kinds = RES.marginal_means("kind", {"pen": pens}).contrasts()
    assert kinds["t"].item() == approx(each.contrasts({"gap": [1, -0.5, -0.5]})["t"].item())
    assert RES.anova({"pen": pens}).loc["kind", "F"] == approx(kinds["t"].item() ** 2)


def test_a_slash_declares_nesting_where_all_cells_exist():
    table = fit("group / half + minutes").anova().rename({"minutes": "t"})
    assert table["F"].to_dict() == approx(FROM_R["complete"], abs=1e-3)


def test_an_outer_factor_that_only_changes_the_slope_takes_nothing_from_the_inner():
    res = fit("pen + kind:minutes", aliased="raise")
    assert res.anova().loc["pen", "df_num"] == 6
    cells = DATA.drop_duplicates("pen").sort_values("pen").assign(minutes=3)
    means = res.marginal_means("pen", {"minutes": 3}).table["estimate"]
    assert means.to_numpy() == approx(res.predict(cells).to_numpy())


def test_groups_and_plots_average_likewise():
    pair = SPELLINGS["between"].compare_groups("kind")
    assert pair["minutes"].item() == approx(-np.diff(FROM_R["slopes"]["t.trend"]).item(), rel=1e-4)
    line = RES.plot(by="kind").axes[0].lines[1]
    mean = np.interp(DATA["minutes"].mean(), *line.get_data())
    assert mean == approx(FROM_R["kinds"]["emmean"][1], rel=1e-5)


def test_the_nesting_outlives_the_data():
    small = pickle.loads(pickle.dumps(RES))
    small.remove_data()
    assert_recomputed(pickle.loads(pickle.dumps(small)).anova(), RES.anova())
