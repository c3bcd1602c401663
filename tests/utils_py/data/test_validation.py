"""trisynth validate, on each way of breaking a data dir; and Kaldi's validator on the same."""

import subprocess

import numpy as np
import pytest

from tests.helpers import FIRST, TRAIN, edit, rows, run, write_rows
from utils_py.data.datadir import split_speakers
from utils_py.data.validation import ValidationOptions, find_problems


def change(name, old, new):
    """A function that replaces text in one file of the data dir."""
    return lambda: edit(TRAIN / name, old, new)


def rewrite(name, transform):
    """A function that passes the bytes of one file through `transform`. A missing file counts as empty."""

    def apply():
        path = TRAIN / name
        path.write_bytes(transform(path.read_bytes() if path.exists() else b""))

    return apply


def speakers_out_of_order():
    utt2spk = rows(TRAIN / "utt2spk") | {FIRST: "zed"}
    write_rows(TRAIN / "utt2spk", utt2spk)
    others = [utterance for utterance in utt2spk if utterance != FIRST]
    write_rows(TRAIN / "spk2utt", {"allison": " ".join(others), "zed": FIRST})


# By name: the function that breaks the data dir, and part of the message that we must give.
BREAKS = {
    "no text": (lambda: (TRAIN / "text").unlink(), "text: no such file"),
    "no spk2utt": (lambda: (TRAIN / "spk2utt").unlink(), "spk2utt: missing"),
    "segments alone": (lambda: (TRAIN / "wav.scp").unlink(), "no wav.scp for it to cut"),
    "unsorted": (rewrite("text", lambda b: b"".join(b.splitlines(True)[::-1])), "text: line 2"),
    "duplicate": (rewrite("feats.scp", lambda b: b.splitlines(True)[0] + b), "a second time"),
    "no last newline": (rewrite("utt2dur", bytes.rstrip), "line 24 has no newline"),
    "CRLF": (change("text", "\n", "\r\n"), "carriage return"),
    "BOM": (rewrite("text", lambda b: b"\xef\xbb\xbf" + b), "byte-order mark"),
    "blank line": (rewrite("text", lambda b: b + b"\n"), "line 25 is blank"),
    "odd space": (change("text", "logged off", "logged\u2003off"), "U+2003"),
    "unprintable": (change("text", "logged off", "logged\x07 off"), "U+0007"),
    "reserved word": (change("text", "logged off", "<s> off"), "<s>"),
    "missing line": (rewrite("feats.scp", lambda b: b.split(b"\n", 1)[1]), f"no line for the utterance {FIRST}"),
    "unused recording": (rewrite("wav.scp", lambda b: b + b"rec3 x.wav\n"), "lists the recording rec3"),
    "tilde": (change("wav.scp", " wav/", " ~/wav/"), "with ~"),
    "backward segment": (change("segments", "0.00 1.45", "1.45 0.00"), "segments: line 1"),
    "zero duration": (change("utt2dur", " 1.45", " 0"), "utt2dur: line 1"),
    "fractional frames": (change("utt2num_frames", " 143", " 14.3"), "utt2num_frames: line 1"),
    "gender": (rewrite("spk2gender", lambda b: b"allison w\n"), "m or f"),
    "wrong speaker": (change("cmvn.scp", "allison ", "alison "), "no line for the speaker allison"),
    "spk2utt differs": (change("spk2utt", f" {FIRST}", ""), "does not list"),
    "stray space": (change("utt2spk", f"{FIRST} allison", f"{FIRST} allison "), "differ in spacing"),
    "speaker order": (speakers_out_of_order, "one order for both columns"),
}


def test_kaldis_own_dir_is_valid(recipe):
    run("validate", "--read-feats", TRAIN)


@pytest.mark.parametrize("name", BREAKS)
def test_each_break_is_located(recipe, name):
    break_data_dir, expected = BREAKS[name]
    break_data_dir()
    assert expected in "\n".join(find_problems(TRAIN, ValidationOptions()))


@pytest.mark.parametrize("name", BREAKS)
def test_kaldi_refuses_the_same(recipe, kaldi, name):
    kaldi("utils/validate_data_dir.sh data/train")
    break_data_dir, _ = BREAKS[name]
    break_data_dir()
    assert subprocess.run(["utils/validate_data_dir.sh", TRAIN], capture_output=True, check=False).returncode


def test_three_columns_in_utt2spk_fail_though_kaldi_lets_them_pass(recipe, fails):
    edit(TRAIN / "utt2spk", f"{FIRST} allison", f"{FIRST} allison smith")
    assert "utt2spk: line 1" in fails("validate", TRAIN)


def test_no_wav_does_not_excuse_segments(recipe, fails):
    (TRAIN / "wav.scp").unlink()
    assert "segments" in fails("validate", "--no-wav", TRAIN)
    (TRAIN / "segments").unlink()
    run("validate", "--no_wav", "true", TRAIN)


def test_speakers_are_split_as_kaldi_splits_them(tmp_path, monkeypatch, kaldi):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for _ in range(60):
        sizes = rng.choice([1, 2, 3, 10, 40], rng.integers(1, 14))
        spk2utt = {f"s{n:02d}": [f"s{n:02d}-{u:02d}" for u in range(size)] for n, size in enumerate(sizes)}
        write_rows("utt2spk", {utt: speaker for speaker, utts in spk2utt.items() for utt in utts})
        parts = [f"part{job}" for job in range(rng.integers(1, len(sizes) + 1))]
        kaldi(f"utils/split_scp.pl --utt2spk=utt2spk utt2spk {' '.join(parts)}")
        assert split_speakers(spk2utt, len(parts)) == [sorted(set(rows(part).values())) for part in parts]
