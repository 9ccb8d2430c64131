"""The package as it is shipped: its data, its layers and its public names."""

import pkgutil
import re
import shutil
import subprocess
import sys
import zipfile
from typing import get_args

import pandas as pd
import pytest
from samples import ROOT

import growthmodels as gm
from growthmodels.cov_struct.parts.effect_blocks import FORMS
from growthmodels.curves.base import BUILT_IN
from growthmodels.estimation.linear import DDF_NAMES
from growthmodels.gmanova.multivariate import Roots
from growthmodels.models import options
from growthmodels.nonlinear.approximation import METHODS

SOURCE = ROOT / "growthmodels"


def reference():
    return re.findall(r":: growthmodels\.([\w.]+)", (ROOT / "docs" / "api.md").read_text())


def test_the_reference_lists_each_public_name_at_its_one_home():
    structures = [f"cov_struct.{name}" for name in gm.cov_struct.__all__]
    expected = {*gm.__all__, *structures, "datasets.load"} - {"cov_struct", "datasets"}
    assert sorted(reference()) == sorted(expected)
    for address in expected:
        assert pkgutil.resolve_name(f"growthmodels.{address}").__name__ == address.split(".")[-1]


def test_a_type_checker_is_shown_every_public_name():
    shown = re.findall(r"(\w+) as \1\b", (SOURCE / "__init__.py").read_text())
    assert sorted(shown) == gm.__all__


def test_every_address_of_an_earlier_reference_still_imports():
    released = """
        models.growth_curve_results.GrowthCurveResults models.gmanova_results.GMANOVAResults
        models.nonlinear_results.NonlinearGrowthCurveResults models.bayes_results.BayesResults
        models.prediction.Prediction models.bayes_prediction.BayesPrediction
        models.bayes_prediction.Region models.marginal_means.MarginalMeans
        models.hypotheses.MultivariateTest models.hypotheses.ChiSquareTest
        models.cross_validation.CrossValidation models.bootstrap.Bootstrap report.summary.Summary
        analysis.error_space.LackOfFitTest analysis.classical.description.Description
        analysis.hypotheses.MultivariateTest analysis.hypotheses.ChiSquareTest
    """
    for module, name in (address.rsplit(".", 1) for address in released.split()):
        assert pkgutil.resolve_name(f"growthmodels.{module}:{name}") is getattr(gm, name)
    # Pickles of a multivariate test hold its roots under this address.
    assert pkgutil.resolve_name("growthmodels.inference.multivariate:Roots") is Roots


@pytest.mark.parametrize(
    ("literal", "accepted"),
    [
        (options.CurveName, BUILT_IN),
        (options.BlockStruct, FORMS),
        (options.Integration, METHODS),
        (options.Ddf, [*DDF_NAMES, "bootstrap"]),
    ],
)
def test_a_literal_lists_the_choices_that_are_accepted(literal, accepted):
    assert set(get_args(literal)) == set(accepted)


def test_an_unknown_keyword_names_the_public_class():
    frame = gm.datasets.load("dental")
    res = gm.GMANOVA.from_formula("distance ~ age", frame, subject="child").fit()
    with pytest.raises(gm.InputError, match=r"^GMANOVAResults\.anova has no argument 'rep'"):
        res.anova(rep=9)


def test_the_public_names():
    assert {
        "GrowthCurve",
        "GMANOVA",
        "NonlinearGrowthCurve",
        "BoxCox",
        "SITAR",
        "compare",
        "to_long",
        "plot_profiles",
        "load",
    } < set(gm.__all__)
    for module in (gm, gm.cov_struct):
        objects = [getattr(module, name) for name in module.__all__]
        assert [
            found for found in objects if callable(found) and "Examples" not in found.__doc__
        ] == []


@pytest.mark.parametrize(
    ("name", "rows"),
    {
        "dental": 108,
        "dogs": 252,
        "hake": 24,
        "mice": 91,
        "orange": 35,
        "phosphate": 264,
        "ramus": 80,
    }.items(),
)
def test_data_sets(name, rows):
    bundled = getattr(gm.datasets, name)
    pd.testing.assert_frame_equal(bundled.load_pandas().data, gm.datasets.load(name))
    assert (
        len(gm.datasets.load(name)) == rows and "(19" in bundled.SOURCE and len(bundled.NOTE) > 40
    )


def test_a_wheel_holds_the_code_and_the_data_and_imports_nothing_heavy(tmp_path):
    copy = tmp_path / "copy"
    for folder in ("growthmodels", "datasets"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.cfg", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    subprocess.run(
        [
            sys.executable,
            "-m",
            "build",
            "--no-isolation",
            "--skip-dependency-check",
            "-o",
            tmp_path,
            copy,
        ],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0].split("-")[0] for name in names} == {"growthmodels"}
    assert {path.relative_to(ROOT).as_posix() for path in SOURCE.rglob("*.py")} < names
    code = (
        "import sys, growthmodels as gm; from growthmodels import *; "
        "print(gm.__file__, len(gm.datasets.load('hake')), gm.datasets.hake.SOURCE, *sys.modules)"
    )
    words = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path / "site",
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()
    assert (
        "site" in words[0]
        and words[1:3] == ["24", "Dark"]
        and not {"matplotlib", "joblib", "tqdm", "arviz"} & set(words)
    )
