"""The commands that a release ran, run again on what it stored."""

import csv
import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from tests.helpers import load_json, run
from tests.release.stored import RECORD

# The parts of the stored JSON files that are prose, and may be worded anew.
PROSE = ("sentence", "title", "note")


def file_stamps(recipe: Path) -> dict[Path, tuple[int, int]]:
    """The inode and time of each file in an output dir, which both change when it is written again."""
    files = [path for record in recipe.rglob(RECORD) for path in record.parent.rglob("*") if path.is_file()]
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


@pytest.fixture(scope="module")
def rerun(release, tmp_path_factory):
    """A recipe dir in which every command has been run again, and the stamps of its files before that."""
    recipe = tmp_path_factory.mktemp("again") / "recipe"
    release.unpack(recipe)
    stamps = file_stamps(recipe)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(recipe)
        for command in release.commands:
            name, *words = command.words
            with redirect_stdout(io.StringIO()) as printed:
                run(name, *words)
            if command.stdout:
                Path(command.stdout).write_text(printed.getvalue(), "utf-8")
    return recipe, stamps


def assert_includes(new, old):
    """A JSON value has all that the old one had. Objects may have further keys."""
    if isinstance(old, dict):
        assert new.keys() >= old.keys()
        for key in old.keys() - PROSE:
            assert_includes(new[key], old[key])
    elif isinstance(old, list):
        for new_item, old_item in zip(new, old, strict=True):
            assert_includes(new_item, old_item)
    else:
        assert new == pytest.approx(old)


def test_no_output_dir_is_written_again_or_added(rerun):
    recipe, stamps = rerun
    assert len(stamps) > 500
    assert file_stamps(recipe) == stamps


@pytest.mark.parametrize("name", ["exp/results.csv", "work/exp/results.csv"])
def test_results_keep_their_columns_and_values(release, rerun, name):
    recipe, _ = rerun
    old_rows = list(csv.DictReader(release.files[name].decode().splitlines()))
    new_rows = list(csv.DictReader((recipe / name).read_text("utf-8").splitlines()))
    assert list(old_rows[0]) == release.interface["results_columns"]
    assert_includes(new_rows, old_rows)


@pytest.mark.parametrize(
    "name", ["work/exp/selection.json", "paper/exp/tables/triphones_coverage.json", "coverage.json", "segments.json"]
)
def test_json_files_keep_their_keys_and_values(release, rerun, name):
    recipe, _ = rerun
    assert_includes(load_json(recipe / name), json.loads(release.files[name]))
