"""Fit a line for each sex to the dental data, and print the summary: `make demo`."""

import growthmodels as gm

dental = gm.datasets.load("dental")
model = gm.GrowthCurve.from_formula(
    "distance ~ age", dental, between="0 + sex", subject="child", cov_struct="ar1"
)
result = model.fit(reml=True)
print(result.summary())
print("\nDo girls and boys grow alike?")
print(result.profile_tests().round(4))
