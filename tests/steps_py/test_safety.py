"""Failures leave inputs and earlier outputs whole; records let outputs be skipped, redone and rebuilt."""

import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import (
    AUGMENT,
    FIRST,
    PSEUDO,
    TRISYNTH,
    edit,
    matrices,
    replace_features,
    run,
    snapshot,
    write_rows,
)
from utils_py.ali.alidir import AliDir
from utils_py.io.archive import write_alignments
from utils_py.runtime import outputs

TRAIN, ALI, ARK = Path("data/train"), Path("exp/tri1_ali"), Path("mfcc/raw_mfcc_train.1.ark")


def with_first(change):
    return lambda: replace_features(TRAIN, {u: change(m) if u == FIRST else m for u, m in matrices(TRAIN).items()})


def wrong_lang():
    run("prepare-lang", "--position-dependent-phones=false", "data/local/dict", "data/other")
    shutil.copytree("data/other", "data/lang", dirs_exist_ok=True)


def truncate(path):
    return lambda: path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


FAULTS = {
    "truncated archive": (truncate(ARK), "raw_mfcc_train.1.ark: expected"),
    "truncated alignments": (truncate(ALI / "ali.1.gz"), "ali.1.gz: truncated"),
    "truncated model": (truncate(ALI / "final.mdl"), "final.mdl: expected"),
    "failing pipe": (lambda: edit(TRAIN / "feats.scp", f"{ARK}:24", "exit 7 |"), "failed with status 7"),
    "missing model": (lambda: (ALI / "final.mdl").unlink(), "final.mdl: no such file"),
    "wrong lang dir": (wrong_lang, "not the phones of the model"),
    "lang dir of other words": (
        lambda: write_rows(TRAIN / "text", dict.fromkeys(matrices(TRAIN), "un deux")),
        "wrong lang dir",
    ),
    "length mismatch": (with_first(lambda own: own[:-2]), f"{FIRST} has 143 aligned frames, but 141"),
    "NaN": (with_first(lambda own: own * np.nan), f"{FIRST} has a NaN"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_changes_nothing(recipe, pristine, fails, fault):
    command = (*AUGMENT, "--out-ali=exp/aug", "data/aug")
    run(*command)
    do, expected = FAULTS[fault]
    do()
    before = snapshot(recipe)
    assert expected in fails(*command, "--seed=1")
    assert snapshot(recipe) == before
    shutil.copytree(pristine, recipe, dirs_exist_ok=True)
    run(*command, "--seed=1")


def assert_names_a_full_disk(*command):
    done = subprocess.run(
        [*TRISYNTH, *command],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 1 and "the disk is full" in done.stderr and "Traceback" not in done.stderr


def test_a_disk_that_fills_with_frames_or_with_audio(recipe):
    assert_names_a_full_disk("train-mono", "--engine=embedded", "data/train", "data/lang", "out")
    Path("wav/rec1.txt").write_text("0\t1\tagent\n")
    assert_names_a_full_disk("import", "wav", "out")


def test_a_full_disk(recipe):
    run(*AUGMENT, "data/aug")
    before = snapshot(recipe)
    assert_names_a_full_disk(*AUGMENT, "--seed=1", "data/aug")
    assert snapshot(recipe) == before
    run(*AUGMENT, "--seed=1", "data/aug")


@pytest.mark.slow
def test_a_kill_at_twenty_random_moments(recipe):
    command = [*AUGMENT, "--nj=2", "--out-ali=exp/aug", "data/aug"]
    inputs, wholes = snapshot(recipe), []
    for seed in (0, 1):
        started = time.monotonic()
        subprocess.run([*TRISYNTH, *command, f"--seed={seed}"], check=True, capture_output=True)
        seconds = time.monotonic() - started
        wholes.append((snapshot("data/aug"), snapshot("exp/aug")))
    for moment in np.random.default_rng(0).uniform(0.2, 1.05, 20):
        seed = int(snapshot("data/aug") == wholes[0][0])
        with subprocess.Popen([*TRISYNTH, *command, f"--seed={seed}"], stderr=subprocess.DEVNULL) as process:
            time.sleep(moment * seconds)
            process.send_signal(signal.SIGKILL)
        assert snapshot("data/aug") in [data for data, _ in wholes] and snapshot("exp/aug") in [a for _, a in wholes]
    run(*command, "--seed=0")
    assert (snapshot("data/aug"), snapshot("exp/aug")) == wholes[0]
    assert inputs.items() <= snapshot(recipe).items() and not list(recipe.glob("*/.*"))


def test_two_runs_at_one_output(recipe):
    processes = [subprocess.Popen([*TRISYNTH, *AUGMENT, f"--seed={seed}", "data/aug"]) for seed in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    run("regenerate", "--check", "data/aug")
    run("validate", "--read-feats", "data/aug")


def test_without_an_atomic_swap_a_half_done_one_is_undone(recipe, monkeypatch, fails):
    monkeypatch.setattr(outputs, "_exchange", lambda first, second: False)
    run(*AUGMENT, "data/aug")
    run(*AUGMENT, "--seed=1", "data/aug")
    before = snapshot("data/aug")
    Path("data/aug").rename("data/.aug.trisynth-old")
    fails(*AUGMENT[:-1], "exp/missing", "data/aug")
    assert snapshot("data/aug") == before and not list(Path("data").glob(".*"))


@pytest.mark.parametrize("target", ["data/local", "data/train", "data", "mfcc", "conf/mfcc.conf", "."])
def test_what_is_not_ours_is_never_replaced(recipe, fails, target):
    before = snapshot(recipe)
    assert "hoose another output path" in fails(*AUGMENT, target)
    assert snapshot(recipe) == before


def test_an_output_of_ours_is_not_replaced_by_one_that_points_into_it(recipe, fails):
    run(*PSEUDO, "data/pseudo")
    run("combine", TRAIN, "data/pseudo", "data/all")
    assert "also uses data/pseudo/" in fails("copy-data", "data/all", "data/pseudo")


def test_files_added_to_an_output_are_kept(recipe):
    for seed in range(3):
        run(*AUGMENT, f"--seed={seed}", "data/aug")
        Path("data/aug/notes").write_text(f"run {seed}")
        Path("data/aug/split2").mkdir()
    assert snapshot("data/aug/.backup") == {"notes": b"run 0", "notes~": b"run 1"}


def test_skipped_when_current_and_redone_when_not(recipe):
    def rebuilt(*options):
        before = Path("data/aug").stat().st_ino
        run(*AUGMENT, *options, "data/aug")
        return Path("data/aug").stat().st_ino != before

    run(*AUGMENT, "data/aug")
    assert not rebuilt() and not rebuilt("--nj=2")
    assert rebuilt("--seed=1") and not rebuilt("--seed=1")
    edit(TRAIN / "text", "logged off", "logged in")
    assert rebuilt("--seed=1")
    min(Path("data/aug/wav").iterdir()).unlink()
    assert rebuilt("--seed=1")


@pytest.mark.parametrize("command", [AUGMENT, PSEUDO])
@pytest.mark.parametrize("name", ["data/new", "exp/new"])
def test_regenerating_gives_the_same_bytes(recipe, monkeypatch, fails, command, name):
    Path("my.conf").write_text("--seed=5\n")
    run(*command, "--config=my.conf", "--out-ali=exp/new", "data/new")
    Path("my.conf").unlink()
    before = snapshot(recipe)
    for path in Path(name).iterdir():
        if path.is_file() and path.name != "trisynth.json":
            path.unlink()
    monkeypatch.chdir(recipe.parent)
    assert "changed or missing" in fails("regenerate", "--check", recipe / name)
    run("regenerate", "--nj=2", recipe / name)
    assert snapshot(recipe) == before


def test_regenerating_after_the_recipe_has_moved(recipe, monkeypatch):
    run(*AUGMENT, "data/aug")
    before = snapshot("data/aug")
    monkeypatch.chdir(recipe.rename(recipe.with_name("moved")))
    run("regenerate", "data/aug")
    run("validate", "--read-feats", "data/aug")
    assert snapshot("data/aug") == before


def without_first_alignment():
    alignments = AliDir.read(ALI).alignments
    write_alignments(ALI / "ali.1.gz", {name: alignments[name] for name in alignments if name != FIRST})


CHANGES = {
    "what data/train/feats.scp leads to has changed": with_first(lambda own: own + 1),
    "data/train/text has changed": lambda: edit(TRAIN / "text", "logged off", "logged in"),
    "exp/tri1_ali/ali.1.gz has changed": without_first_alignment,
    "mfcc/raw_mfcc_train.1.ark is missing": ARK.unlink,
    "data/lang is missing": lambda: shutil.rmtree("data/lang"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_regenerating_names_the_input_that_changed(recipe, fails, change):
    run(*AUGMENT, "data/aug")
    before = snapshot("data/aug")
    CHANGES[change]()
    assert change in fails("regenerate", "data/aug")
    assert snapshot("data/aug") == before


def test_regenerating_owns_up_to_different_bytes(recipe, fails):
    run(*AUGMENT, "data/aug")
    edit("data/aug/trisynth.json", '"seed": 0', '"seed": 1')
    assert "came out differently" in fails("regenerate", "data/aug")
    run("regenerate", "--force", "data/aug")
    run("regenerate", "data/aug")
    edit("data/aug/trisynth.json", '"version": 2', '"version": 3')
    assert "Upgrade trisynth" in fails("regenerate", "data/aug")
