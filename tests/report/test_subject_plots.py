"""The figures of single subjects draw what dense algebra gives, under the user's labels."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from pytest import approx
from samples import DENTAL, dental_gmanova, dental_model, model, simulate
from scipy import stats

import growthmodels as gm
from growthmodels import cov_struct as cs

AWKWARD = r"_$\bad{$"
DATA = DENTAL.replace({"M09": AWKWARD}).sample(frac=1, random_state=0)
LOGGED = dental_model("ar1", DATA, re_formula="1", boxcox=gm.BoxCox(0)).fit()


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return {text.get_text() for text in figure.findobj(Text)}


def own_curve():
    """Give the odd boy's log responses, population curve and own curve."""
    y = np.log(DATA[DATA["child"] == AWKWARD].sort_values("age")["distance"].to_numpy())
    mean = LOGGED.xi.loc["sex[male]"].to_numpy() @ [[1] * 4, [8, 10, 12, 14]]
    effect = LOGGED.cov_re.iloc[0, 0] * np.linalg.solve(LOGGED.marginal_cov(), y - mean).sum()
    return y, mean, mean + effect


def test_a_panel_is_on_the_scale_of_the_response():
    figure = LOGGED.plot_subjects(["F01", AWKWARD], one_step_ahead=True)
    y, mean, own = own_curve()
    ahead = own + LOGGED.theta["rho"] * np.r_[0, (y - own)[:-1]]
    drawn = np.array([line.get_ydata() for line in figure.axes[1].lines])
    assert drawn == approx(np.exp([y, mean, own, ahead]))
    assert f"child {AWKWARD}" in texts(figure)


def test_subject_residuals():
    y, _, own = own_curve()
    assert LOGGED.resid_subject[DATA["child"] == AWKWARD].sort_index().to_numpy() == approx(y - own)
    points = LOGGED.plot_residuals("subject").axes[0].collections[0].get_offsets()
    assert np.asarray(points[-4:]) == approx(np.column_stack([own, y - own]))
    with pytest.raises(gm.InputError, match="no random effects"):
        dental_model().fit().plot_residuals("subject")


def test_a_caterpillar_is_sorted():
    _, mean, own = own_curve()
    figure = LOGGED.plot_random_effects(alpha=0.2)
    left, right = figure.axes
    place = [label.get_text() for label in left.get_xticklabels()].index(AWKWARD)
    assert left.lines[0].get_ydata()[place] == approx((own - mean)[0]) and AWKWARD in texts(figure)
    table = LOGGED.random_effects_table(0.2).sort_values("estimate")
    bars = np.array(left.collections[0].get_segments())[:, :, 1]
    assert bars == approx(table[["lower", "upper"]].to_numpy())
    assert right.lines[0].get_xdata() == approx(stats.norm.ppf((np.arange(27) + 0.5) / 27))


def test_a_newcomer_gets_the_effect_that_its_rows_imply():
    _, mean, own = own_curve()
    twin = DATA[DATA["child"] == AWKWARD].assign(child="twin")
    given = pd.concat([twin, twin.assign(child="absent", distance=np.nan)])
    small = copy.copy(LOGGED)
    small.remove_data()
    table = small.predict_random_effects(given)
    assert table.iloc[:, :3].to_numpy().tolist() == [["twin", "Intercept", approx((own - mean)[0])]]
    pd.testing.assert_frame_equal(
        LOGGED.predict_random_effects(DATA), LOGGED.random_effects_table()
    )
    with pytest.raises(gm.InputError, match="`given` has no column 'sex'"):
        LOGGED.predict_random_effects(twin.drop(columns="sex"))


def test_many_subjects_are_thinned_and_unknown_ones_refused():
    figure = model(simulate(n=100)).fit().plot_subjects()
    assert len(figure.axes) == 24 and figure.get_suptitle() == "24 of 100 subjects"
    with pytest.raises(gm.InputError, match="Did you mean 'F01'"):
        LOGGED.plot_subjects("f01")
    keyed = dental_model(subject=["sex", "child"]).fit()
    assert keyed.plot_subjects(("male", "M01")).axes[0].get_title() == "male, M01"


def test_the_index_plot_names_the_outlier():
    res = dental_gmanova(DATA).fit()
    table = res.influence()
    figure = res.plot_influence(table.sort_values("cooks_d"))
    upper, lower = figure.axes
    assert upper.lines[0].get_ydata() == approx(table["cooks_d"].to_numpy())
    assert lower.lines[1].get_ydata() == approx(stats.chi2.isf(0.05 / 27, 4))
    assert lower.texts[0].get_text() == AWKWARD and AWKWARD in texts(figure)
    with pytest.raises(gm.InputError, match="whole frame"):
        res.plot_influence(table[:5])


@pytest.mark.parametrize(
    "make", [dental_gmanova, lambda: dental_model(cs.AR(1, variances="distinct"), boxcox=True)]
)
@pytest.mark.filterwarnings("ignore::growthmodels.SmallSampleWarning")
def test_the_band_of_the_spread_is_that_of_theta_table(make):
    res = make().fit()
    x, y = res.plot_covariance(0.1).axes[0].collections[-1].get_paths()[0].vertices.T
    band = pd.Series(y).groupby(x).agg(["min", "max"]).to_numpy()
    assert band == approx(res.theta_table(0.1)[["lower", "upper"]].to_numpy()[:4], 1e-5)
