"""Input as people really have it gives the clean result, or an error that names the cause."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from tests.helpers import (
    AUGMENT,
    FIRST,
    INPUTS,
    PSEUDO,
    content,
    edit,
    matrices,
    mean_correlation,
    replace_features,
    rows,
    run,
    write_rows,
)
from tests.parsers import textgrid
from tests.utils_py.expected import write_text_alignments
from utils_py.ali.alidir import AliDir
from utils_py.ali.timed import read_ctm
from utils_py.io.archive import MATRIX_FORMATS, write_alignments, write_object
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm

TRAIN, ALI = Path("data/train"), Path("exp/tri1_ali")
SAVED_AS = {
    "tabs and CRLF": lambda text: text.replace(" ", "\t").replace("\n", "\r\n").encode(),
    "BOM, no last newline": lambda text: text.rstrip().encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "unsorted, blank lines": lambda text: "\n\n".join(text.splitlines()[::-1]).encode(),
}


@pytest.fixture
def clean(recipe):
    run(*AUGMENT, "data/clean")
    return content("data/clean")


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_files_however_they_are_saved(clean, way):
    lang = [Path("data/lang", name) for name in ("words.txt", "phones.txt", "oov.txt", "phones/align_lexicon.txt")]
    for path in [*filter(Path.is_file, TRAIN.rglob("*")), *lang, ALI / "num_jobs", ALI / "phones.txt"]:
        path.write_bytes(SAVED_AS[way](path.read_text()))
    run(*AUGMENT, "data/messy")
    messy = content("data/messy")
    assert messy == clean
    run("copy-data", TRAIN, "data/copy")
    run("validate", "data/copy")


def test_words_in_any_script(clean):
    # A suffix keeps the words in the same order.
    foreign = lambda word: word if word[0] in "<#" else word + "!ж中ع"
    write_rows(TRAIN / "text", {u: " ".join(map(foreign, t.split())) for u, t in rows(TRAIN / "text").items()})
    for name, columns in (("words.txt", 1), ("phones/align_lexicon.txt", 2)):
        lines = [line.split() for line in Path("data/lang", name).read_text().splitlines()]
        text = "\n".join(" ".join([*map(foreign, line[:columns]), *line[columns:]]) for line in lines)
        Path("data/lang", name).write_text(text, "utf-8")
    run(*AUGMENT, "data/foreign")
    assert content("data/foreign")["feats.ark"] == clean["feats.ark"]
    assert content("data/foreign")["text"].decode().replace("!ж中ع", "") == clean["text"].decode()


def test_text_models_and_alignments(recipe):
    run(*AUGMENT, "--out-ali=exp/a", "data/a")
    model, alignments = GmmHmm.read(ALI, Lang.read(Path("data/lang"))), AliDir.read(ALI).alignments
    write_object(ALI / "final.mdl", model.write_mdl, binary=False)
    write_object(ALI / "tree", model.tree.write, binary=False)
    write_text_alignments(ALI / "ali.1.gz", alignments)
    run(*AUGMENT, "--out-ali=exp/b", "data/b")
    assert content("exp/a")["ali.1.gz"] == content("exp/b")["ali.1.gz"]


def test_paths_with_spaces_from_another_directory(clean, recipe, monkeypatch):
    monkeypatch.chdir(recipe.parent)
    moved = recipe.rename("my recipe's dir")
    run(*AUGMENT[:3], *(moved / path for path in INPUTS), "out put/a b")
    assert content("out put/a b")["feats.ark"] == clean["feats.ark"]
    run("make-feats", "out put/a b", "out put/again")
    assert rows("out put/again/utt2num_frames") == rows("out put/a b/utt2num_frames")


def test_audio_that_has_moved_away(clean, fails):
    shutil.rmtree("wav")
    (TRAIN / "utt2dur").unlink()
    run(*AUGMENT, "data/aug")
    run("validate", "data/aug")
    assert content("data/aug")["feats.ark"] == clean["feats.ark"]
    assert "wav/rec1.wav is missing" in fails("regenerate", "data/clean")
    assert "no audio file wav/rec1.wav" in fails("make-feats", TRAIN, "data/new")


@pytest.mark.parametrize(
    ("rate", "channels", "subtype", "entry"),
    [
        (48000, 2, "FLOAT", "{}"),
        (44100, 1, "PCM_24", "cat {} |"),
        (22050, 2, "PCM_16", "{}"),
        (16000, 1, "FLOAT", "{}"),
    ],
)
def test_audio_of_any_kind(recipe, rate, channels, subtype, entry):
    run("make-feats", "--feat-config=conf/mfcc.conf", TRAIN, "data/plain")
    for path in Path("wav").iterdir():
        samples = resample_poly(soundfile.read(path)[0], rate, 16000)
        soundfile.write(path, np.column_stack([samples, 0 * samples][:channels]), rate, subtype)
    write_rows(TRAIN / "wav.scp", {name: entry.format(path) for name, path in rows(TRAIN / "wav.scp").items()})
    run("make-feats", "--feat-config=conf/mfcc.conf", TRAIN, "data/other")
    assert mean_correlation(matrices("data/plain"), matrices("data/other")) > 0.98


@pytest.mark.parametrize(
    ("name", "options", "pitch"),
    [
        ("mfcc.conf", "--sample-frequency=8000", 0),
        ("mfcc.conf", "--use-energy=true", 3),
        ("mfcc_hires.conf", "--num-ceps=40 --num-mel-bins=40 --high-freq=-400 --use-energy=false", 0),
        ("fbank.conf", "--num-mel-bins=40 --use-energy=true", 3),
    ],
)
def test_features_of_any_kind(recipe, name, options, pitch):
    Path(name).write_text(options)
    run("make-feats", f"--feat-config={name}", TRAIN, "data/new")
    replace_features(
        "data/new", {u: np.pad(m, ((0, 0), (0, pitch)), constant_values=7) for u, m in matrices("data/new").items()}
    )
    Path("data/new/cmvn.scp").unlink()
    run(*AUGMENT[:3], "data/new", *INPUTS[1:], "data/aug")
    run("validate", "--read-feats", "data/aug")
    run("make-feats", f"--feat-config={name}", "data/aug", "data/again")
    stored, again = matrices("data/aug", "syn"), matrices("data/again", "syn")
    width = next(iter(again.values())).shape[1]
    assert all(
        m.shape == (len(again[u]), width + pitch) and np.allclose(m[:, width:], 7, atol=1e-3) for u, m in stored.items()
    )
    assert mean_correlation({u: m[:, :width] for u, m in stored.items()}, again) > (0.9 if width < 40 else 0.85)


@pytest.mark.parametrize("form", MATRIX_FORMATS)
def test_every_matrix_format(recipe, form):
    run("copy-data", f"--format={form}", TRAIN, "data/copy")
    assert mean_correlation(matrices(TRAIN), matrices("data/copy")) > 0.999
    run("fit", "data/copy", *INPUTS[1:], "exp/traj")


def test_what_is_incomplete_is_skipped_and_listed(recipe):
    names, alignments = list(rows(TRAIN / "text")), AliDir.read(ALI).alignments
    write_alignments(ALI / "ali.1.gz", {u: alignments[u] for u in names[1:]} | {"stranger": alignments[FIRST]})
    replace_features(TRAIN, {u: m[:0, :0] if u == names[1] else m for u, m in matrices(TRAIN).items() if u != names[2]})
    write_rows(TRAIN / "text", rows(TRAIN / "text") | {names[3]: ""})
    run(*AUGMENT, "--out-ali=exp/aug", "data/aug")
    run("validate", "--read-feats", "data/aug")
    reasons = ["no alignment", "an empty feature matrix", "no line in feats.scp"]
    assert rows("data/aug/skipped.txt") == dict(zip(names, reasons, strict=False))
    assert {names[0], names[3]} <= rows("data/aug/text").keys()


def test_a_chain_alignment_is_recognised(recipe, fails):
    write_alignments(ALI / "ali.1.gz", {utt: own[::3] for utt, own in AliDir.read(ALI).alignments.items()})
    assert f"{FIRST} has 48 aligned frames, but 143 in data/train/feats.scp. This looks like a chain" in fails(
        *AUGMENT, "a"
    )


def test_alignments_from_another_model_are_recognised(recipe, fails):
    write_alignments(ALI / "ali.1.gz", {utt: own // 2 + 1 for utt, own in AliDir.read(ALI).alignments.items()})
    assert "another model" in fails(*AUGMENT, "data/aug")


def test_features_that_no_options_describe(recipe, fails):
    replace_features(TRAIN, {utt: np.tile(own, 2) for utt, own in matrices(TRAIN).items()})
    assert "26 columns" in fails(*AUGMENT, "--generator=trajectory", "data/aug")


def real_tracks():
    return {utt: own.intervals for utt, own in read_ctm(Path("data/clean/phones.ctm")).items() if utt.startswith("all")}


def test_a_ctm_by_utterance_or_by_recording(clean, fails):
    run(*AUGMENT[:-1], "data/clean/phones.ctm", "data/a")
    cuts = {utt: line.split() for utt, line in rows(TRAIN / "segments").items()}
    lines = [
        f"{cuts[utt][0]} A {float(cuts[utt][1]) + each.start:.2f} {each.end - each.start:.2f} {each.label.lower()} 0.9"
        for utt, own in real_tracks().items()
        for each in own
    ]
    Path("by_recording.ctm").write_text("\n".join(lines))
    run(*AUGMENT[:-1], "by_recording.ctm", "data/b")
    assert content("data/a") == content("data/b") == clean
    assert "--out-ali needs" in fails(*AUGMENT[:-1], "by_recording.ctm", "--out-ali=exp/c", "data/c")
    edit("by_recording.ctm", " ey ", " agent ")
    assert "label 'agent'" in fails(*AUGMENT[:-1], "by_recording.ctm", "data/c")


@pytest.mark.parametrize("short", [False, True])
def test_textgrids_as_the_montreal_aligner_writes_them(clean, short):
    Path("grids/allison").mkdir(parents=True)
    for utterance, own in real_tracks().items():
        labels = ["" if each.label == "SIL" else each.label + "1" * (each.label[0] in "AEIOU") for each in own]
        grid = textgrid([(each.start, each.end, label) for each, label in zip(own, labels, strict=True)], short=short)
        Path("grids/allison", utterance.removeprefix("allison-" * short) + ".TextGrid").write_text(grid)
    run(*AUGMENT[:-1], "grids", "data/aug")
    assert content("data/aug") == clean


def test_two_option_files_that_both_fit_are_not_guessed_between(recipe, fails):
    shutil.rmtree(TRAIN / "conf")
    run(*AUGMENT, "data/aug")
    Path("conf/mfcc_hires.conf").write_text(Path("conf/mfcc.conf").read_text() + "--low-freq=25\n")
    assert "more than one of" in fails(*AUGMENT, "data/aug")
    run(*AUGMENT, "--feat-config=conf/mfcc.conf", "data/aug")


def test_a_models_own_cmvn_and_delta_options(recipe):
    run("train-mono", "--iterations=6", TRAIN, "data/lang", "exp/mono")
    Path("exp/mono/cmvn_opts").write_text("--norm-vars=true --skip-dims=12\n")
    Path("exp/mono/delta_opts").write_text("--delta-order=1 --delta-window=3\n")
    run("train-tri", "--iterations=4", TRAIN, "data/lang", "exp/mono", "exp/tri")
    model = GmmHmm.read(Path("exp/tri"), Lang.read(Path("data/lang")))
    assert model.gmms.dim == 26 and max(np.abs(gmm.means[:, :12]).max() for gmm in model.gmms.pdfs) < 5
    for command in (AUGMENT, PSEUDO):
        run(*command[:-1], "exp/tri", f"--out-ali=exp/{command[0]}", f"data/{command[0]}")
        copied = content(f"exp/{command[0]}")
        assert all(copied[name] == content("exp/mono")[name] for name in ("cmvn_opts", "delta_opts"))
    real, pseudo = (np.concatenate(list(matrices(path).values())) for path in (TRAIN, "data/sample-pseudo"))
    np.testing.assert_allclose(pseudo.std(axis=0), real.std(axis=0), rtol=0.25)
