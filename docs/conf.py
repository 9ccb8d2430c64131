"""Builds the manual into a site: `make docs`."""

import growthmodels

project = html_title = "growthmodels"
release = growthmodels.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The tests run the notebooks, and `make examples` stores their outputs.
nb_execution_mode = "off"

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False


def only_ours(app, what, name, member, skip, options):
    """Leave out what a class inherits, unchanged, from statsmodels."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return skip or not str(getattr(function, "__module__", "")).startswith("growthmodels")


def setup(app):
    app.connect("autodoc-skip-member", only_ours)
