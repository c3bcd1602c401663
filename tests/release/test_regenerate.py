"""`regenerate` keeps its promise for the dirs that a release stored."""

from pathlib import Path

import pytest

from steps_py.cli import main
from tests.helpers import load_json, run
from tests.release.stored import ORIGINAL_CHECKOUT, RECORD, RELEASES
from utils_py import __version__
from utils_py.runtime.moves import follow_moves

# The default tier rebuilds these. Between them they have a removed option, an added one, and a twin.
QUICK = ("data/few", "data/lm_phone", "data/held_out", "exp/mono_garbage")


def dirs_with_stored_inputs(release):
    """The others were made from a file of the release's checkout."""
    return [
        directory
        for directory, record in release.records.items()
        if not any(Path(name).is_relative_to(ORIGINAL_CHECKOUT) for name in record["inputs"])
    ]


def sample(release):
    """The quick dirs, and one for each other output of each command."""
    by_kind = {}
    for directory in (*QUICK, *dirs_with_stored_inputs(release)):
        # Its test set lies within its --train-data, which score refuses.
        if release.records[directory]["settings"].get("train-data"):
            continue
        by_kind.setdefault((release.records[directory]["command"], release.records[directory]["output"]), directory)
    return [
        pytest.param(release, name, id=f"{release.name}-{name}", marks=() if name in QUICK else pytest.mark.slow)
        for name in by_kind.values()
    ]


def recorded_bytes(directory):
    return {name: Path(directory, name).read_bytes() for name in load_json(Path(directory, RECORD))["files"]}


@pytest.mark.slow
def test_every_stored_dir_is_as_recorded(release, stored):
    for directory in dirs_with_stored_inputs(release):
        run("regenerate", "--check", directory)


@pytest.mark.parametrize(("release", "directory"), [case for release in RELEASES for case in sample(release)])
def test_a_stored_dir_is_kept_while_intact_and_rebuilt_once_damaged(release, directory, preserve, capfd):
    for output in release.made_with(directory):
        preserve(output)
    maker = f"trisynth {release.records[directory]['trisynth']}"
    original = recorded_bytes(directory)

    is_the_same = main(["regenerate", directory]) == 0
    assert is_the_same or f"was made by {maker}" in capfd.readouterr().err
    assert recorded_bytes(directory) == original
    if is_the_same:
        return

    Path(directory, min(original)).unlink()
    run("regenerate", directory)
    assert f"{maker} made it" in capfd.readouterr().err
    assert load_json(Path(directory, RECORD))["trisynth"] == __version__
    rebuilt = recorded_bytes(directory)
    assert min(original) in rebuilt

    # It is a dir of this release, which gives the same bytes again.
    run("regenerate", directory)
    assert recorded_bytes(directory) == rebuilt


def test_every_command_that_writes_a_dir_has_one_stored(release):
    commands = release.interface["commands"]
    writers = {name for name, command in commands.items() if any(item["output"] for item in command["arguments"])}
    # The other corpora are not in the repository, and their scripts write the layout of local/prompts.
    other_corpora = {name for name in writers if name.startswith("local/")} - {"local/prompts"}
    # A chain model is in Kaldi's own format.
    assert {record["command"] for record in release.records.values()} == writers - other_corpora - {"train-chain"}


def test_a_moved_recipe_is_pointed_at_its_new_place_and_stays_current(release, tmp_path, monkeypatch):
    release.unpack(tmp_path / "old")
    monkeypatch.chdir((tmp_path / "old").rename(tmp_path / "new"))
    follow_moves(Path())
    scps = [Path(name, file) for name, record in release.records.items() for file in record["files"]]
    assert [scp for scp in scps if scp.suffix == ".scp" and f"{tmp_path}/old" in scp.read_text()] == []
    for directory in QUICK:
        run("regenerate", "--check", directory)
