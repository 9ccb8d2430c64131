"""Runs the examples of the README and the manual. As a script, it rewrites their outputs.

The `python` blocks of a page run in order, in one namespace and an empty folder. A `text` block
just after one holds what it prints.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile
import types
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
NOTEBOOKS = sorted(DOCS.glob("notebooks/*.ipynb"))
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?", re.DOTALL)


def announced(code):
    """Require a warning from an example whose comment says that it gives one."""
    return pytest.warns(UserWarning) if "# warns" in code else contextlib.nullcontext()


def run_page(path, folder):
    """Give the page's text, with each output as it is now."""
    page = sys.modules["page"] = types.ModuleType("page")

    def run(example):
        with contextlib.redirect_stdout(io.StringIO()) as printed, announced(example["code"]):
            exec(compile(example["code"], path.name, "exec"), vars(page))
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{example['code']}```\n" + (
            f"\n```text\n{output}```\n" if output else ""
        )

    before = Path.cwd()
    os.chdir(folder)
    try:
        return EXAMPLE.sub(run, path.read_text(encoding="utf-8"))
    finally:
        os.chdir(before)
        del sys.modules["page"]


def run_notebook(path):
    """Give the notebook with fresh outputs, in the forms that a browser shows."""
    notebook = nbformat.read(path, as_version=4)
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, record_timing=False, timeout=600).execute(env=environment)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_progress_bar(output)]
            for output in cell.outputs:
                output.get("data", {}).pop("text/latex", None)
    return notebook


def is_progress_bar(output):
    text = output.get("text", "")
    return text.startswith("\r") or "application/vnd.jupyter.widget-view+json" in output.get(
        "data", {}
    )


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]] or [*PAGES, *NOTEBOOKS]
    for path in chosen:
        if path.suffix == ".ipynb":
            nbformat.write(run_notebook(path), path)
            continue
        with tempfile.TemporaryDirectory() as folder:
            path.write_text(run_page(path, folder), encoding="utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, DOCS / "figures")
