"""Saves the cases, with the figures that they give, for every later release to open.

Run it for each new format under the newest dependencies, and for some cases under the oldest:

    python tests/saved/write.py format_2 newest
    python tests/saved/write.py format_2 oldest "time-*" "column-*" "index-*" "formula-*"

Each run adds one archive to the folder, and never overwrites one. To write a past release's
format, put that release on PYTHONPATH.
"""

import argparse
import contextlib
import fnmatch
import io
import json
import pickle
import sys
import tarfile
from importlib import metadata
from pathlib import Path

# The files name the user's code as saved.users_code, which is how the tests import it.
sys.path.insert(0, str(Path(__file__).parents[1]))

from saved import figures
from saved.cases import CASES

import growthmodels as gm

LIBRARIES = ["numpy", "pandas", "patsy", "scipy", "statsmodels"]


def files(case):
    """Save a case, a result both with and without its data."""
    with figures.without_advice():
        made = CASES[case].make()
    if not hasattr(made, "save"):
        yield f"{case}/model.pickle", pickle.dumps(made, protocol=4)
        return
    for name, remove_data in (("whole", False), ("no_data", True)):
        file = io.BytesIO()
        made.save(file, remove_data=remove_data)
        yield f"{case}/{name}.pickle", file.getvalue()


def answers(name, res):
    """Ask every question, leaving out those that this result refuses or has no method for."""
    case, kind = name.split("/")
    opened, found = figures.Opened(case, res), {}
    for question in figures.questions(case, has_data=kind != "no_data.pickle"):
        with contextlib.suppress(gm.InputError):
            try:
                found[question] = figures.ask(case, opened, question)
            except AttributeError as error:
                if error.obj is not res:
                    raise
    return found


def write(path, cases):
    members = {name: content for case in cases for name, content in files(case)}
    opened = {name: pickle.loads(content) for name, content in members.items()}
    contents = {
        "libraries": {name: metadata.version(name) for name in LIBRARIES},
        "figures": {name: answers(name, res) for name, res in opened.items()},
        "comparisons": {
            kind: figures.comparisons({c: opened[f"{c}/{kind}.pickle"] for c in figures.COMPARED})
            for kind in ("whole", "no_data")
            if set(figures.COMPARED) <= set(cases)
        },
    }
    members["contents.json"] = json.dumps(contents).encode()
    path.parent.mkdir(exist_ok=True)
    with tarfile.open(path, "x:xz") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="a folder beside this script, as in format_2")
    parser.add_argument("archive", help="the new archive's name, without .tar.xz")
    parser.add_argument("patterns", nargs="*", default=["*"], help="the cases to save")
    given = parser.parse_args()
    write(
        Path(__file__).parent / given.folder / f"{given.archive}.tar.xz",
        [case for case in CASES if any(fnmatch.fnmatch(case, p) for p in given.patterns)],
    )
