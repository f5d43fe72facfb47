import pytest
from compatibility.release import unpack


@pytest.fixture(scope="session")
def release_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    unpack(folder)
    return folder / "old"


@pytest.fixture
def old(release_folder, tmp_path, monkeypatch):
    """Work in an empty folder, with what the release wrote at `old`."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old").symlink_to(release_folder)
    return release_folder
