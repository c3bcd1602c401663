"""`regenerate` for all the dirs of a recipe, and what a move means for them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from steps_py.cli import main
from tests.helpers import AUGMENT, TRAIN, content, edit, matrices, rows, run, write_rows
from utils_py.ali.alidir import AliDir

DATA_DIRS = ("data/clean", "data/aug", "data/mix", "data/hires")
ALI_DIRS = ("exp/ali", "exp/aug_ali", "exp/mix_ali")


def keep_only_records(*dirs):
    for directory in map(Path, dirs):
        record = (directory / "trisynth.json").read_bytes()
        shutil.rmtree(directory)
        directory.mkdir()
        (directory / "trisynth.json").write_bytes(record)


def states(capfd):
    """What --check lists: the state and the cause, by dir."""
    capfd.readouterr()
    status = main(["regenerate", "--check", "."])
    lines = [[*line.split(None, 2), ""] for line in capfd.readouterr().out.splitlines()]
    assert status == any(line[0] not in ("current", "copy") for line in lines)
    return {line[1]: (line[0], line[2]) for line in lines}


def inodes(*dirs):
    return [Path(directory).stat().st_ino for directory in dirs]


def compute_with_kaldi(kaldi, jobs):
    """As make_mfcc.sh and compute_cmvn_stats.sh do: compressed, in several archives, and with absolute paths."""
    segments = (TRAIN / "segments").read_text().splitlines(keepends=True)
    shutil.rmtree("mfcc", ignore_errors=True)
    Path("mfcc").mkdir()
    for job in range(jobs):
        Path(f"mfcc/segments.{job}").write_text("".join(segments[job::jobs]))
        kaldi(
            f"extract-segments scp:{TRAIN}/wav.scp mfcc/segments.{job} ark:- | "
            "compute-mfcc-feats --config=conf/mfcc.conf ark:- ark:- | "
            f"copy-feats --compress=true ark:- ark,scp:$PWD/mfcc/raw.{job}.ark,mfcc/raw.{job}.scp"
        )
    kaldi(
        f"sort mfcc/raw.*.scp >{TRAIN}/feats.scp; compute-cmvn-stats --spk2utt=ark:{TRAIN}/spk2utt "
        f"scp:{TRAIN}/feats.scp ark,scp:$PWD/mfcc/cmvn.ark,{TRAIN}/cmvn.scp"
    )


def test_a_colleague_gets_the_same_dirs_from_the_records_and_the_real_speech(
    recipe, kaldi_programs, monkeypatch, capfd
):
    compute_with_kaldi(kaldi_programs, jobs=1)
    run("copy-data", TRAIN, "data/clean")
    run("align", "--engine=embedded", "data/clean", "data/lang", "exp/tri1_ali", "exp/ali")
    run("augment", "--dose=1", "--out-ali=exp/aug_ali", "data/clean", "data/lang", "exp/ali", "data/aug")
    run("subset", "--synthetic-share=0.25", "--ali=exp/aug_ali", "--out-ali=exp/mix_ali", "data/aug", "data/mix")
    run("make-feats", "--hires", "data/mix", "data/hires")
    features = {name: matrices(name) for name in DATA_DIRS}
    alignments = {name: dict(AliDir.read(Path(name)).alignments) for name in ALI_DIRS}
    assert any(utterance.startswith("syn") for utterance in features["data/hires"])

    keep_only_records(*DATA_DIRS, *ALI_DIRS)
    (recipe.parent / "colleague").mkdir()
    monkeypatch.chdir(recipe.rename(recipe.parent / "colleague/s5"))
    Path("wav").rename("../audio")
    write_rows(TRAIN / "wav.scp", {name: Path(f"../audio/{name}.wav").resolve() for name in rows(TRAIN / "wav.scp")})
    compute_with_kaldi(kaldi_programs, jobs=3)
    assert {state for state, _ in states(capfd).values()} == {"missing"}

    run("regenerate", ".")
    assert "7 dir(s) rebuilt identically" in capfd.readouterr().err
    np.testing.assert_equal({name: matrices(name) for name in DATA_DIRS}, features)
    np.testing.assert_equal({name: dict(AliDir.read(Path(name)).alignments) for name in ALI_DIRS}, alignments)
    assert kaldi_programs.matrices("copy-feats scp:data/mix/feats.scp ark:-").keys() == features["data/mix"].keys()
    assert {state for state, _ in states(capfd).values()} == {"current"}


def chain(work=Path()):
    """Three quick steps, in an order that is not that of their names."""
    run("copy-data", "--format=float", TRAIN, work / "data/c")
    run(
        "subset", "--minutes=0.3", "--ali=exp/tri1_ali", f"--out-ali={work}/exp/b_ali", work / "data/c", work / "data/b"
    )
    run("copy-data", work / "data/b", work / "data/a")
    return [work / name for name in ("data/c", "data/b", "exp/b_ali", "data/a")]


def test_a_change_is_listed_and_is_rebuilt_as_far_as_it_reaches(recipe, capfd):
    *changed, last = chain()
    left_out = min(rows(TRAIN / "text").keys() - rows("data/b/text").keys())
    write_rows(TRAIN / "text", rows(TRAIN / "text") | {left_out: "agent"})
    assert states(capfd) == {
        "data/c": ("stale", "data/train/text has changed"),
        "data/b": ("waiting", "it was made from data/c"),
        "exp/b_ali": ("waiting", "it was made from data/c"),
        "data/a": ("waiting", "it was made from data/b and exp/b_ali"),
    }
    before = inodes(last)
    run("regenerate", ".")
    said = capfd.readouterr().err
    assert "data/c: rebuilt, but not identical" in said and "text came out differently" in said
    assert "data/b and exp/b_ali: rebuilt, and identical" in said
    assert inodes(last) == before and rows(changed[0] / "text")[left_out] == "agent"


def test_a_twin_that_was_deleted_comes_back(recipe, capfd):
    chain()
    before = content("exp/b_ali")
    shutil.rmtree("exp/b_ali")
    assert states(capfd)["exp/b_ali"] == ("missing", "exp/b_ali lacks all its files")
    run("regenerate", ".")
    assert content("exp/b_ali") == before


def test_a_missing_input_holds_up_only_what_needs_it(recipe, fails, capfd):
    chain()
    run("prepare-lang", "data/local/dict", "data/new_lang")
    keep_only_records("data/b", "data/a", "data/new_lang")
    shutil.rmtree("exp/tri1_ali")
    shutil.rmtree("mfcc")
    found = states(capfd)
    assert found["data/c"] == ("unchecked", "mfcc/cmvn_train.ark is missing, mfcc/raw_mfcc_train.1.ark is missing")
    assert found["data/b"][0] == "blocked" and "exp/tri1_ali is missing" in found["data/b"][1]
    assert "3 dir(s) not rebuilt, 1 dir(s) left as they are, 1 dir(s) rebuilt identically" in fails("regenerate", ".")
    assert Path("data/new_lang/L.fst").is_file() and Path("data/c/feats.ark").is_file()


def test_a_dir_that_kaldi_derived_is_followed_to_its_source(recipe, fails, capfd):
    run("copy-data", "--format=float", TRAIN, "data/z")
    shutil.copytree("data/z", "data/by_kaldi", ignore=shutil.ignore_patterns("*.ark", "*.json"))
    run("copy-data", "data/by_kaldi", "data/a")
    keep_only_records("data/a", "data/z")
    run("regenerate", ".")
    assert "2 dir(s) rebuilt identically" in capfd.readouterr().err
    run("copy-data", "--format=CM", TRAIN, "data/z")
    state, cause = states(capfd)["data/a"]
    assert state == "blocked" and "Make data/by_kaldi again" in cause
    assert "1 dir(s) not rebuilt" in fails("regenerate", ".")


def test_an_earlier_result_that_is_kept_under_another_name_is_left(recipe, capfd):
    run("copy-data", TRAIN, "data/c")
    copies = [shutil.copytree("data/c", name) for name in ("data/c_v1", "data_old/c")]
    edit(TRAIN / "text", "logged off", "logged in")
    assert [states(capfd)[name][0] for name in copies] == ["copy", "copy"]
    run("regenerate", ".")
    assert ["logged off" in Path(name, "text").read_text() for name in ("data/c", *copies)] == [False, True, True]


@pytest.mark.parametrize("is_absolute", [False, True])
@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
@pytest.mark.parametrize("by_regenerate", [False, True])
def test_a_moved_work_dir_is_pointed_at_its_new_place_and_not_built_again(recipe, is_absolute, move, by_regenerate):
    start = recipe if is_absolute else Path()
    chain(start / "old")
    features = matrices("old/data/a")
    Path("far").mkdir()
    new = start / move("old", "far/new")
    dirs = [new / name for name in ("data/c", "data/b", "exp/b_ali", "data/a")]
    before = inodes(*dirs)
    run("regenerate", new) if by_regenerate else chain(new)
    assert inodes(*dirs) == before
    shutil.rmtree("old", ignore_errors=True)
    np.testing.assert_equal(matrices(new / "data/a"), features)
    assert rows(new / "data/a/wav.scp")["rec1"] == str(recipe / "wav/rec1.wav")
    run("regenerate", "--check", new)


def test_a_recipe_whose_exp_is_a_link_moves_with_the_paths_in_its_pipes(recipe, tmp_path, monkeypatch):
    Path("exp").rename(tmp_path / "big")
    Path("exp").symlink_to(tmp_path / "big")
    write_rows(TRAIN / "wav.scp", {name: f"cat {entry} |" for name, entry in rows(TRAIN / "wav.scp").items()})
    dirs = chain()
    before = inodes(*dirs)
    monkeypatch.chdir(recipe.rename(tmp_path / "my recipe"))
    run("regenerate", ".")
    assert inodes(*dirs) == before
    assert rows("data/a/wav.scp")["rec1"] == f"cat '{tmp_path}/my recipe/wav/rec1.wav' |"


def test_what_a_step_never_read_does_not_count(recipe):
    steps = [(*AUGMENT, "data/aug"), ("export-ctm", *AUGMENT[-3:], "exp/ctm"), ("make-feats", TRAIN, "data/new")]
    for words in steps:
        run(*words)
    before = inodes("data/aug", "exp/ctm", "data/new")
    Path("data/lang/G.fst").write_text("a grammar")
    write_rows(TRAIN / "reco2dur", {name: rows("data/aug/reco2dur")[name] for name in ("rec1", "rec2")})
    (TRAIN / "text").write_text("".join(reversed((TRAIN / "text").read_text().splitlines(keepends=True))))
    for words in steps:
        run(*words)
    (TRAIN / "utt2mood").write_text("allison-agent-loggedoff calm\n")
    run(*steps[1])
    assert inodes("data/aug", "exp/ctm", "data/new") == before
    run(*steps[2])
    assert Path("data/new/utt2mood").is_file()
    before = inodes("data/new")
    (TRAIN / "feats.scp").unlink()
    run(*steps[2])
    assert inodes("data/new") == before


def test_a_change_that_does_not_reach_the_result_needs_no_force(recipe, capfd):
    run("prepare-lang", "data/local/dict", "data/local/dict/lang")
    before = inodes("data/local/dict/lang")
    run("prepare-lang", "data/local/dict", "data/local/dict/lang")
    assert inodes("data/local/dict/lang") == before
    Path("data/local/dict/README").write_text("From CMUdict.")
    run("regenerate", "data/local/dict/lang")
    assert "rebuilt, and identical" in capfd.readouterr().err
    run("regenerate", "--check", "data/local/dict/lang")


def test_a_dir_without_records_and_a_damaged_record_are_named(recipe, fails, capfd):
    assert "nor has any dir below it" in fails("regenerate", ".")
    run("copy-data", TRAIN, "data/c")
    edit("data/c/trisynth.json", '"text":', '"../train/text":')
    assert states(capfd)["data/c"][0] == "blocked"
    assert "1 dir(s) not rebuilt" in fails("regenerate", ".")
