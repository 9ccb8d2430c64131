"""A label is text in every form of a summary, and of each of its tables."""

import csv
import io

import pytest
from samples import DENTAL, dental_model

import growthmodels as gm


def summary(label):
    return gm.describe(DENTAL.replace({"male": label}), "distance", "age", "child", "sex").summary()


def cells(text):
    return [cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row]


@pytest.mark.parametrize("label", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", '="a"\r=1'])
def test_no_cell_is_a_formula(label):
    report = summary(label)
    for text in (report.as_csv(), report.tables[1].as_csv()):
        assert f"'{label}, 8" in cells(text)


def test_negative_numbers_stay_numbers():
    res = dental_model(formula="I(-distance) ~ age").fit()
    for text in (res.summary().as_csv(), res.summary().tables[1].as_csv()):
        assert f"{res.params.iloc[0]:.4f}" in cells(text)


def test_each_table_escapes_markup():
    table = summary(r"[<b>50%_\x").tables[1]
    assert "&lt;b&gt;" in table.as_html() and "<b>" not in table._repr_html_()
    assert r"{}[\textless{}b\textgreater{}50\%\_\textbackslash{}x" in table.as_latex_tabular()
    assert r"[<b>50%_\x" in str(table)
