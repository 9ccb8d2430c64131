"""The examples of the README and the manual run, and show what they print."""

import re
import subprocess
import sys

import nbformat
import pytest
from pytest import approx

from docs import examples

NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")


@pytest.mark.parametrize("page", examples.PAGES, ids=lambda path: path.name)
def test_pages_show_what_their_examples_print(page, tmp_path):
    shown, printed = page.read_text(encoding="utf-8"), examples.run_page(page, tmp_path)
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for now, then in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        # Another BLAS may round the last printed digit the other way.
        digits, _, exponent = then.partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert float(now) == approx(float(then), abs=1.5 * last_digit)


@pytest.mark.parametrize("page", examples.PAGES, ids=lambda path: path.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([\w./-]+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", examples.NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.notebook
def test_notebooks_run_without_a_warning(path):
    cells = examples.run_notebook(path).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", examples.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_stored_with_their_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", examples.NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_end_with_a_summary_and_exercises(path):
    last = nbformat.read(path, 4).cells[-1].source
    assert re.search(r"## Summary\n.+## Exercises\n\n1\. .+\n2\. ", last, re.DOTALL)


def test_the_demo_prints_nlmes_likelihood():
    command = [sys.executable, "-m", "docs.demo"]
    assert b"-222.29" in subprocess.check_output(command, cwd=examples.DOCS.parent)
