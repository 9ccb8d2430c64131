"""A few quick cells of the calibration study. `make calibration` runs them all."""

import pytest
from pytest import approx

from calibration import page
from calibration.families import FAMILIES
from calibration.study import run


def rates(family, name, reps):
    return run(next(study for study in FAMILIES[family] if study.name.startswith(name)), reps)


@pytest.mark.parametrize("name", ["Unstructured, ML", "GMANOVA", "AR(1)"])
def test_forecasts_cover(name):
    assert rates("forecasts", name, 150)["rate"].to_numpy() == approx(0.95, abs=0.02)


def test_random_effects_cover():
    assert rates("effects", "SD 2", 100)["rate"].item() == approx(0.95, abs=0.03)


def test_a_curve_with_random_effects_covers_its_subjects():
    found = rates("curves", "Laplace, 8", 30)["rate"].filter(regex="effects|last value")
    assert found.to_numpy() == approx(0.95, abs=0.05)


def test_ten_clusters_give_honest_tests_and_intervals():
    found = rates("clusters", "Cluster SD 1, REML, satterthwaite", 120)["rate"]
    assert found["anova"] < 0.12
    assert found["forecast of a known subject"] == approx(0.95, abs=0.015)
    assert found["cluster effects"] == approx(0.95, abs=0.04)


def test_a_test_that_rejects_too_often_is_never_silent():
    assert (rates("means", "Unstructured, ML", 10)["warned"] == 1).all()


def test_the_manual_has_a_line_for_every_study():
    text = page.PAGE.read_text(encoding="utf-8")
    studies = [study.name for family in FAMILIES.values() for study in family]
    assert [name for name in studies if f"| {name} |" not in text] == []


def test_a_table_is_replaced_in_place(tmp_path):
    path = tmp_path / "page.md"
    path.write_text("Before\n\n<!-- a -->\n\n| old |\n\nAfter\n")
    page.write("a", ["| new |"], path)
    assert path.read_text() == "Before\n\n<!-- a -->\n\n| new |\n\nAfter\n"
