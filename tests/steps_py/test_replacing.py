"""Replacing a dir destroys nothing of others, and leaves no derived dir with other speech under the old names."""

import shutil
from pathlib import Path

import pytest

from tests.helpers import PSEUDO, TRAIN, content, edit, rows, run, snapshot, write_rows
from utils_py.errors import TrisynthError
from utils_py.io.archive import read_entry
from utils_py.io.location import Location
from utils_py.runtime.tally import tallying


def copy_as_kaldi_does(source, target):
    """copy_data_dir.sh takes the tables, and no record."""
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.ark", "*.json", "wav", "links", "conf"))


def test_what_was_derived_from_a_replaced_dir_fails_and_works_again_once_that_is_restored(recipe, fails):
    # Pseudo-utterances have the same ids, lengths and offsets with every seed.
    run(*PSEUDO, "--out-ali=exp/pseudo_ali", "data/pseudo")
    copy_as_kaldi_does("data/pseudo", "data/copy")
    run(*PSEUDO, "data/pseudo")
    run("export-ctm", "data/pseudo", "data/lang", "exp/pseudo_ali", "exp/ctm")

    run(*PSEUDO, "--seed=1", "data/pseudo")
    for table in ("feats.scp", "wav.scp"):
        assert not any(Location.parse(entry).files() for entry in rows(f"data/copy/{table}").values())
    for words in (("validate", "data/copy"), ("copy-data", "data/copy", "out"), ("make-feats", "data/copy", "out")):
        assert "data/pseudo has been replaced since" in fails(*words)
    assert "other speech under the same ids" in fails("export-ctm", "data/pseudo", "data/lang", "exp/pseudo_ali", "out")

    run(*PSEUDO, "data/pseudo")
    run("validate", "--read-feats", "data/copy")
    shutil.rmtree("data/pseudo/wav")
    assert "there is no such file" in fails("validate", "data/copy")
    run("validate", "--no-wav", "data/copy")


def test_an_entry_from_before_the_stamps_is_refused_too(recipe, fails):
    run("copy-data", "--format=float", TRAIN, "data/own")
    copy_as_kaldi_does("data/own", "data/copy")
    offsets = {key: Location.parse(entry).offset for key, entry in rows("data/copy/feats.scp").items()}
    write_rows("data/copy/feats.scp", {key: f"data/own/feats.ark{offset}" for key, offset in offsets.items()})
    assert "data/own has been replaced since" in fails("validate", "data/copy")


def test_a_dir_that_was_made_from_replaced_text_draws_a_warning(recipe, capfd):
    run("copy-data", TRAIN, "data/clean")
    run("copy-data", "data/clean", "data/second")
    run("copy-data", "data/second", "data/third")
    assert "replaced" not in capfd.readouterr().err
    edit(TRAIN / "text", "logged off", "logged in")
    run("copy-data", TRAIN, "data/clean")
    run("copy-data", "data/second", "data/third")
    assert "data/second: was made for an earlier data/clean" in capfd.readouterr().err


def test_a_file_system_without_links_gets_the_stamped_names_alone(recipe, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(Path, "symlink_to", refuse)
    run("copy-data", "--format=float", TRAIN, "data/own")
    run("regenerate", "data/own")
    first = min(rows("data/own/feats.scp").values())
    assert read_entry(first, "").shape[1] == 13 and not Path("data/own/feats.ark").exists()
    run("copy-data", "--format=double", TRAIN, "data/own")
    with pytest.raises(TrisynthError, match="no such file"):
        read_entry(first, "")


def test_another_commands_dir_is_refused_and_a_recipe_sets_it_aside(recipe, fails):
    run("copy-data", "--format=float", TRAIN, "data/more")
    before = snapshot("data/more")
    assert "was made by trisynth copy-data" in fails("combine", TRAIN, "data/more")
    assert snapshot("data/more") == before
    with tallying():
        run("combine", TRAIN, "data/more")
    assert content("data/.backup/more")["feats.ark"] == before["feats.ark"]
    assert not Path("data/more/feats.ark").exists()


def test_audio_that_an_input_points_at_is_not_replaced_even_if_it_is_not_read(recipe, fails):
    run("copy-data", TRAIN, "data/clean")
    shutil.copytree("wav", "data/clean/audio")
    Path("linked").symlink_to("data/clean/audio")
    edit(TRAIN / "wav.scp", "wav/", "linked/")
    assert "also uses linked/rec1.wav" in fails("copy-data", TRAIN, "data/clean")


def test_a_file_that_was_edited_is_kept(recipe):
    run("copy-data", TRAIN, "data/clean")
    edit("data/clean/text", "logged off", "logged in")
    edited = Path("data/clean/text").read_bytes()
    run("copy-data", TRAIN, "data/clean")
    assert snapshot("data/clean/.backup") == {"text": edited}


def test_entries_follow_their_input_although_its_audio_is_not_read(recipe):
    run("copy-data", TRAIN, "data/clean")
    write_rows(TRAIN / "wav.scp", {"rec1": "wav/rec2.wav", "rec2": "wav/rec1.wav"})
    run("copy-data", TRAIN, "data/clean")
    assert rows("data/clean/wav.scp")["rec1"] == str(recipe / "wav/rec2.wav")
