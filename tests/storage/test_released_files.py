"""Files that a release saved open whole, and give what that release gave from them.

The expected figures are that release's own. tests/saved/write.py makes the archives.
"""

import fnmatch
import io
import json
import pickle
import re
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from saved import figures

import growthmodels as gm

# Figures that a later release corrected on purpose, as patterns of the file and of the figure:
# ("format_1/*/fit-CR2/*", "get_prediction.obs_*"). Say beside each what was wrong.
CORRECTED = [
    # A correlation that rank one holds at -1 was given a standard error of zero; it has none.
    ("format_1/*/random-rank/*", "theta_table.se"),
    # Forecast intervals took the covariance as known, and were too short with few subjects.
    ("format_1/*", "get_prediction.obs_*"),
    ("format_1/*", "get_prediction.cov.[0-9]*"),
]


def unpack(path):
    with tarfile.open(path) as archive:
        members = {member.name: archive.extractfile(member).read() for member in archive}
    return json.loads(members.pop("contents.json")) | {"files": members}


ARCHIVES = {
    f"{path.parent.name}/{path.name.removesuffix('.tar.xz')}": unpack(path)
    for path in sorted((Path(__file__).parents[1] / "saved").glob("format_*/*.tar.xz"))
}


def release(version):
    return [int(part) for part in version.split(".")[:2]]


def load(archive, name):
    content, libraries = ARCHIVES[archive]["files"][name], ARCHIVES[archive]["libraries"]
    if b"pandas" in content and release(libraries["pandas"]) > release(pd.__version__):
        pytest.skip("The file holds a pickle of a later pandas, which pandas does not read back.")
    return pickle.loads(content) if "/model." in name else gm.load(io.BytesIO(content))


def agree(found, expected, tolerance):
    if found is None or len(found) != len(expected):
        return False
    if any(isinstance(cell, str) for cell in found + expected):
        return list(map(str, found)) == list(map(str, expected))
    return np.allclose(found, expected, rtol=tolerance, atol=1e-9, equal_nan=True)


def changes(file, found, expected):
    """List the stored figures that differ. An answer may have gained others."""
    return {
        name: {"now": found.get(name), "then": values}
        for name, values in expected.items()
        # A new fit stops within the optimiser's tolerance, not where the old one did.
        if not agree(found.get(name), values, 1e-4 if name.startswith("fit.") else 1e-6)
        and not any(fnmatch.fnmatch(file, a) and fnmatch.fnmatch(name, b) for a, b in CORRECTED)
    }


@pytest.mark.parametrize(
    ("archive", "name"), [(key, name) for key in ARCHIVES for name in ARCHIVES[key]["files"]]
)
def test_a_file_gives_the_figures_that_its_release_gave(archive, name):
    case = name.split("/")[0]
    opened, found, expected = figures.Opened(case, load(archive, name)), {}, {}
    for question, answer in ARCHIVES[archive]["figures"][name].items():
        found |= figures.ask(case, opened, question)
        expected |= answer
    assert expected and changes(f"{archive}/{name}", found, expected) == {}


@pytest.mark.parametrize(
    ("archive", "kind"), [(key, kind) for key in ARCHIVES for kind in ARCHIVES[key]["comparisons"]]
)
def test_fits_that_were_saved_apart_are_compared_with_each_other_and_with_new_ones(archive, kind):
    fits = {case: load(archive, f"{case}/{kind}.pickle") for case in figures.COMPARED}
    expected, first = ARCHIVES[archive]["comparisons"][kind], figures.COMPARED[0]
    for mixed in (fits, fits | {first: figures.CASES[first].make()}):
        assert changes(f"{archive}/{kind}", figures.comparisons(mixed), expected) == {}


def test_the_first_format_still_allows_for_an_estimated_exponent():
    """No figure of this was stored, so the same model is fitted again."""
    old = load("format_1/newest", "boxcox-estimated/no_data.pickle")
    new = figures.CASES["boxcox-estimated"].make()
    np.testing.assert_allclose(old.cov_params(joint=True), new.cov_params(joint=True), rtol=1e-3)


def test_the_archives_are_all_here_and_name_no_folder_of_their_writer():
    assert len(ARCHIVES["format_1/newest"]["files"]) == 278
    assert len(ARCHIVES["format_1/oldest"]["files"]) == 73
    for archive in ARCHIVES.values():
        for name, content in archive["files"].items():
            assert not re.search(rb"/(tmp|home|usr|root|Users)/|site-packages", content), name
