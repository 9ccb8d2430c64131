"""What a user's type checker sees. `make lint` reads this file, and nothing runs it."""

import pandas as pd
from typing_extensions import assert_type

import growthmodels as gm
from growthmodels.arrays import Array

dental, keys, at = gm.datasets.load("dental"), ["sex", "child"], {"age": 12}
model = gm.GrowthCurve.from_formula("distance ~ age", dental, subject=keys, re_formula="1")
res, bayes = model.fit(reml=True, ddf="kenward-roger"), model.fit_bayes(seed=1)
gmanova = gm.GMANOVA(model.Y, model.A, model.B).fit(covariates=[3])
curve = gm.NonlinearGrowthCurve.from_formula("distance ~ age", dental, curve="gompertz").fit()

assert_type(res.model, gm.GrowthCurve)
assert_type(bayes.model, gm.GrowthCurve)
assert_type(gmanova.model, gm.GMANOVA)
assert_type(curve.model, gm.NonlinearGrowthCurve)
assert_type(res.params, pd.Series)
assert_type(res.scale, float)
assert_type(res.converged, bool)
assert_type(res.xi, pd.DataFrame)
assert_type(curve.cov_re, pd.DataFrame)
assert_type(model.Y, pd.DataFrame)
assert_type(res.cov_params(), pd.DataFrame)
assert_type(res.cov_params(column=["age"]), pd.DataFrame)
assert_type(res.cov_params(column="age"), float)
assert_type(res.cov_params([0, 1]), Array)
assert_type(res.get_prediction({"age": [16]}, given=dental), gm.Prediction)
assert_type(bayes.get_prediction(), gm.BayesPrediction)
assert_type(res.marginal_means(keys, at=at), gm.MarginalMeans)
assert_type(res.bootstrap(10, kind="parametric"), gm.Bootstrap)
assert_type(gm.GMANOVAResults.load("fit.pickle"), gm.GMANOVAResults)
assert_type(
    gm.load("fit.pickle"),
    gm.GrowthCurveResults | gm.GMANOVAResults | gm.NonlinearGrowthCurveResults | gm.BayesResults,
)

fits, everything = [res, gmanova, curve], {"ml": res, "bayes": bayes}
assert_type(fits[0].coef_table(), pd.DataFrame)
assert_type(gm.compare_forecasts(everything), pd.DataFrame)

# Each of these is a mistake. If the checker missed one, its comment would be reported as unused.
gm.NoSuchThing()  # type: ignore[attr-defined]
res.no_such_method()  # type: ignore[attr-defined]
model.no_such_method()  # type: ignore[attr-defined]
gmanova.icc()  # type: ignore[attr-defined]
model.fit(ddf="kenward_rodger")  # type: ignore[arg-type]
res.marginal_means("sex", weights="cells")  # type: ignore[arg-type]
res.predict("new.csv")  # type: ignore[arg-type]
