"""Settings for every test, and the names that docstring examples take for granted."""

import os
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def example_names():
    from docs.example_names import names

    return names()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not isinstance(item, pytest.DoctestItem):
        return (yield)
    from docs.examples import announced

    with announced(item.dtest.docstring):
        return (yield)


@pytest.fixture(autouse=True)
def _tidy(request):
    if isinstance(request.node, pytest.DoctestItem):
        folder = request.getfixturevalue("tmp_path")
        namespace = request.getfixturevalue("doctest_namespace")
        namespace.update(request.getfixturevalue("example_names"), folder=folder)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
