"""Saving respects what is already at a path."""

import os
import stat

import pytest
from samples import dental_model

import growthmodels as gm

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
RESULT = dental_model().fit()


@pytest.mark.parametrize(("old", "new"), [(0o600, 0o600), (0o664, 0o664), (None, 0o644)])
def test_a_draft_is_no_more_open_than_its_file(old, new, tmp_path, monkeypatch):
    path, modes = tmp_path / "fit", []
    if old:
        path.touch()
        path.chmod(old)
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode))
    mask = os.umask(0o022)
    try:
        RESULT.save(path)
    finally:
        os.umask(mask)
    assert list(map(stat.S_IMODE, [*modes, path.stat().st_mode])) == [new, new]


def test_a_pipe_is_written_to_and_a_link_is_followed(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        RESULT.save(tmp_path / "pipe", remove_data=True)
        assert gm.load(reader).nobs == 108 and (tmp_path / "pipe").is_fifo()
    target = tmp_path / ("long" * 60)
    (tmp_path / "link").symlink_to(target)
    for _ in ("dangling", "existing"):
        RESULT.save(tmp_path / "link")
        assert (tmp_path / "link").is_symlink() and gm.load(target).nobs == 108


def test_errors_name_the_path_that_was_given(tmp_path):
    for path, kind in [(tmp_path / "no" / "fit", FileNotFoundError), (tmp_path, IsADirectoryError)]:
        with pytest.raises(kind) as caught:
            RESULT.save(path)
        assert caught.value.filename == str(path)
    with (tmp_path / "text").open("w") as file, pytest.raises(gm.InputError, match="'wb'"):
        RESULT.save(file)


def test_a_protected_file_is_not_replaced(tmp_path):
    path = tmp_path / "fit"
    path.write_text("kept")
    path.chmod(0o444)
    if os.access(path, os.W_OK):
        pytest.skip("this user may write any file")
    with pytest.raises(PermissionError):
        RESULT.save(path)
    assert path.read_text() == "kept"
