"""The commands that a release ran, run again on what it stored."""

import csv
import io
import json
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from steps_py import compare, select_data
from steps_py.libs.experiment.papers.recipe import PaperRecipe
from tests.helpers import ROOT, load_json, run
from tests.release.stored import ORIGINAL_CHECKOUT, RECORD, RELEASES, shell

# Those that start other commands, each in a process of its own.
STUDIES = ("compare", "select", "replicate-triphones")


def is_quick(command):
    """An encoder takes seconds to import."""
    return command.words[0] not in STUDIES and "--encoder" not in command.words


def steps(release):
    return [command for command in release.commands if command.words[0] not in ("run.sh", "transcribe")]


def calls_of(name):
    """Each call of this command, with its release."""
    calls = [(release, command) for release in RELEASES for command in release.commands if command.words[0] == name]
    return [pytest.param(release, command, id=release.name) for release, command in calls]


def file_stamps(recipe: Path) -> dict[Path, tuple[int, int]]:
    """The inode and time of each file in an output dir, which both change when it is written again."""
    files = [path for record in recipe.rglob(RECORD) for path in record.parent.rglob("*") if path.is_file()]
    assert len(files) > 500
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def assert_none_is_written_again_or_added(recipe: Path, stamps: dict[Path, tuple[int, int]], but=()) -> None:
    changed = {path for path, _ in file_stamps(recipe).items() ^ stamps.items()}
    changed = {path for path in changed if not any(path.is_relative_to(recipe / name) for name in but)}
    assert sorted({str(path.parent.relative_to(recipe)) for path in changed}) == []


def run_again(commands):
    for command in commands:
        with redirect_stdout(io.StringIO()) as printed:
            run(*command.words)
        if command.stdout:
            Path(command.stdout).write_text(printed.getvalue(), "utf-8")


def key_paths(value, trail=()):
    """Every key of a JSON value, with the keys that lead to it."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, trail)}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in ((*trail, key), *key_paths(item, (*trail, key)))}
    return set()


def assert_keeps_its_keys(release, name):
    assert key_paths(load_json(name)) >= key_paths(json.loads(release.files[name])), name


def assert_keeps_its_rows_and_columns(release, name):
    old_rows = list(csv.DictReader(release.files[name].decode().splitlines()))
    new_rows = list(csv.DictReader(Path(name).read_text("utf-8").splitlines()))
    assert new_rows[0].keys() >= old_rows[0].keys()
    assert [(row["model"], row["arm"]) for row in new_rows] == [(row["model"], row["arm"]) for row in old_rows]


@pytest.fixture
def recipe(release, tmp_path, monkeypatch):
    """The working directory: a recipe dir of the release that no other test uses."""
    release.unpack(tmp_path / "recipe")
    monkeypatch.chdir(tmp_path / "recipe")
    return tmp_path / "recipe"


def test_no_step_writes_its_dir_again(release, recipe):
    stamps = file_stamps(recipe)
    run_again(command for command in steps(release) if is_quick(command))
    assert_none_is_written_again_or_added(recipe, stamps)
    assert_keeps_its_rows_and_columns(release, "exp/results.csv")
    assert_keeps_its_keys(release, "coverage.json")
    assert_keeps_its_keys(release, "segments.json")


def test_a_corpus_and_its_splits_may_lie_in_another_checkout(recipe, tmp_path):
    stamps = file_stamps(recipe)
    run("local/prompts", *(Path(name).rename(tmp_path / name) for name in ("corpus", "splits")), "data/raw")
    assert_none_is_written_again_or_added(recipe, stamps)


@pytest.mark.slow
def test_no_study_or_encoder_repeats_a_step(release, recipe, monkeypatch):
    # These studies measure on speech that they train on, which would rightly have them made again.
    monkeypatch.setattr(compare, "without_overlap", lambda study, *_: study)
    monkeypatch.setattr(select_data, "without_overlap", lambda study, *_: study)
    monkeypatch.setattr(PaperRecipe, "without_overlap", lambda paper, *_: paper)
    stamps = file_stamps(recipe)
    run_again(command for command in steps(release) if not is_quick(command))
    assert_none_is_written_again_or_added(recipe, stamps)
    assert_keeps_its_rows_and_columns(release, "work/exp/results.csv")
    assert_keeps_its_keys(release, "work/exp/selection.json")
    assert_keeps_its_keys(release, "paper/exp/tables/triphones_coverage.json")


@pytest.mark.slow
@pytest.mark.parametrize(("release", "command"), calls_of("run.sh"))
def test_run_sh_picks_up_a_work_dir_from_another_checkout(release, command, recipe):
    stamps = file_stamps(recipe)
    done = shell(ROOT / "run.sh", *(word.replace(str(ORIGINAL_CHECKOUT), str(ROOT)) for word in command.words[1:]))
    assert done.returncode == 0, done.stderr
    # The recogniser learns the sentences of dev and test, and its decoder is tuned on characters.
    new = ["own/data/raw_no_overlap", "own/data/lm_whole", "own/exp/recogniser", "own/exp/tune_words"]
    # The transcripts are checked, and none is left out.
    new += ["own/data/train_checked", "own/data/train_checked/conf"]
    new += [path.relative_to(recipe) for path in recipe.glob("own/exp/score/*_word")]
    assert_none_is_written_again_or_added(recipe, stamps, but=new)
    assert_keeps_its_rows_and_columns(release, "own/exp/results.csv")


@pytest.mark.parametrize(("release", "command"), calls_of("transcribe"))
def test_a_stored_recogniser_gives_the_same_words(release, command, stored, capsys):
    pytest.importorskip("silero_vad")
    run(*command.words)
    words = release.files[command.stdout].decode()
    assert "the conference is now locked" in words
    assert capsys.readouterr().out == words
