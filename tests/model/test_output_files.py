import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from tripletfit.api import InputError
from tripletfit.model.io.atomic import atomic_file, atomic_folder
from tripletfit.model.io.cache import cached_folder


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "Full"), InputError)]
)
def test_a_failure_leaves_earlier_output_whole_and_nothing_else(tmp_path, failure, seen):
    (tmp_path / "old.csv").write_text("old")
    for path in (tmp_path / "old.csv", tmp_path / "new" / "deep" / "new.csv"):
        with pytest.raises(seen), atomic_file(path) as scratch:
            scratch.write_text("half")
            raise failure
    with pytest.raises(seen), atomic_folder(tmp_path) as scratch:
        (scratch / "old.csv").write_text("half")
        raise failure
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.csv": "old"}


def test_other_files_in_an_output_folder_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with atomic_folder(tmp_path) as scratch:
        (scratch / "hits.csv").write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"notes.txt": "mine", "hits.csv": "new"}


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    with atomic_file(tmp_path / "link") as scratch:
        scratch.write_text("new")
    assert (tmp_path / "real").read_text() == "new"
    os.mkfifo(tmp_path / "pipe")
    with atomic_file(tmp_path / "pipe") as scratch:
        assert scratch.is_fifo()


def test_the_cache_builds_once_for_runs_at_once_and_again_after_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path))
    builds = []

    def fetch(_=None):
        return (
            cached_folder("kind", "key", lambda folder: builds.append((folder / "file").write_text("whole"))) / "file"
        )

    with ThreadPoolExecutor(4) as pool:
        assert [file.read_text() for file in pool.map(fetch, range(8))] == ["whole"] * 8
    assert len(builds) == 1
    fetch().write_text("wholE")
    assert fetch().read_text() == "whole"
    fetch().unlink()
    assert fetch().read_text() == "whole"
    assert len(builds) == 3
    for damage in ("", "{}", "[1]", '{"file": 3}'):
        fetch().with_name(".checksums.json").write_text(damage)
        assert fetch().read_text() == "whole"
    folder = fetch().parent
    shutil.rmtree(folder)
    folder.write_text("a file in its place")
    assert fetch().read_text() == "whole"
    assert len(builds) == 8


def test_a_full_cache_is_named_and_keeps_nothing_half_built(tmp_path, monkeypatch):
    monkeypatch.setenv("TRIPLETFIT_CACHE", str(tmp_path))

    def build(folder):
        (folder / "file").write_text("half")
        raise OSError(28, "Full")

    with pytest.raises(InputError, match="Full; set TRIPLETFIT_CACHE"):
        cached_folder("kind", "key", build)
    assert not any(path.is_dir() for path in (tmp_path / "kind").iterdir())


@pytest.mark.parametrize(
    ("step", "failure", "seen", "content"),
    [("fsync", OSError(28, "Full"), InputError, "old"), ("replace", KeyboardInterrupt(), KeyboardInterrupt, "new")],
)
def test_a_failure_at_the_second_file_leaves_no_mixture(tmp_path, monkeypatch, step, failure, seen, content):
    for name in "abc":
        (tmp_path / name).write_text("old")
    real, calls = getattr(os, step), count(1)

    def failing_once(*arguments):
        if next(calls) == 2:
            raise failure
        real(*arguments)

    monkeypatch.setattr(os, step, failing_once)
    with pytest.raises(seen), atomic_folder(tmp_path) as scratch:
        for name in "abc":
            (scratch / name).write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == [content] * 3
