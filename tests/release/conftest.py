import shutil
from pathlib import Path

import pytest

from tests.release.stored import RELEASES


@pytest.fixture(scope="session", params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    """The recipe dir of each release."""
    recipes = {release: tmp_path_factory.mktemp(release.name) / "recipe" for release in RELEASES}
    for release, recipe in recipes.items():
        release.unpack(recipe)
    return recipes


@pytest.fixture
def stored(release, unpacked, monkeypatch):
    """The working directory: the release's recipe dir. Tests share it, so they `preserve` what they may change."""
    monkeypatch.chdir(unpacked[release])
    return unpacked[release]


@pytest.fixture
def preserve(stored, tmp_path):
    """Copies a dir of the recipe and returns the copy, which is put back after the test."""
    copies = {}

    def copy(directory):
        copies[stored / directory] = shutil.copytree(directory, Path(tmp_path, "stored", directory))
        return copies[stored / directory]

    yield copy
    for place, original in copies.items():
        shutil.rmtree(place)
        shutil.move(original, place)
