"""Builds the manual into a site: `make docs`."""

import sys
from pathlib import Path

import growthmodels

sys.path.append(str(Path(__file__).parent / "theme"))

project = "growthmodels"
release = growthmodels.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "equations"]
exclude_patterns = ["**/.ipynb_checkpoints"]

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["theme/static"]
html_css_files = ["manual.css"]
html_math_renderer = "svg"
html_show_copyright = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The tests run the notebooks, and `make examples` stores their outputs.
nb_execution_mode = "off"

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
toc_object_entries_show_parents = "hide"
napoleon_use_ivar = True
napoleon_use_rtype = False


def only_ours(app, what, name, member, skip, options):
    """Leave out what a class inherits, unchanged, from statsmodels."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or not str(getattr(function, "__module__", "")).startswith("growthmodels")


def setup(app):
    app.connect("autodoc-skip-member", only_ours)
