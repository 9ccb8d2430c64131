"""Writes the saved files of the current format, which every later release must open.

Run it once for each new format version, and never overwrite an older folder:

    python tests/saved/write.py
"""

import dataclasses
import json
from pathlib import Path

import growthmodels as gm
from growthmodels import cov_struct as cs
from growthmodels.models.saved_types import TYPES
from growthmodels.models.saving import FORMAT


def fields():
    return {
        tag: sorted(field.name for field in dataclasses.fields(kind)) for tag, kind in TYPES.items()
    }


def fits():
    data = gm.datasets.load("dental")
    shared = {"data": data, "between": "0 + sex", "subject": "child"}

    def linear(formula="distance ~ age", **options):
        return gm.GrowthCurve.from_formula(formula, **shared, **options)

    return {
        "growth_curve": linear(
            "distance ~ poly(age, 2)", cov_struct=cs.AR(1, by="sex"), re_formula="1"
        ).fit(True, "kenward-roger"),
        "box_cox": linear("distance ~ center(age)", cov_struct="toep", boxcox=True).fit(
            cov_type="CR2"
        ),
        "gmanova": gm.GMANOVA.from_formula("distance ~ age", **shared).fit([3]),
        "nonlinear": gm.NonlinearGrowthCurve.from_formula(
            "distance ~ age", **shared, fixed={"t0": 0}, cov_struct="markov"
        ).fit(),
        "bayes": linear(cov_struct="cs").fit_bayes("mode", draws=10, chains=1, seed=0),
    }


def figures(res):
    data = gm.datasets.load("dental")
    ahead = res.get_prediction(data[-1:], data[:-1]).summary_frame()
    return [
        *res.params,
        *res.theta,
        *res.conf_int().to_numpy().ravel(),
        *res.resid[:3],
        *ahead.iloc[0],
    ]


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT}")
    folder.mkdir()
    results = fits()
    for name, res in results.items():
        res.save(folder / f"{name}.pickle")
    held = {"fields": fields(), "figures": {name: figures(res) for name, res in results.items()}}
    (folder / "contents.json").write_text(json.dumps(held, indent=1) + "\n")
