"""Labelling recordings. The teacher is the fixture's GMM, and the recordings are its own training speech."""

import shutil
import subprocess
import time
from pathlib import Path

import kaldialign
import numpy as np
import pytest
import soundfile

from steps_py.cli import main
from steps_py.libs.labelling import selection
from steps_py.libs.speech import segment_dirs
from tests.helpers import (
    INPUTS,
    PLAIN,
    TRISYNTH,
    content,
    load_json,
    matrices,
    rows,
    run,
    snapshot,
    write_rows,
)
from tests.media import encoded
from utils_py.ali.alidir import AliDir
from utils_py.data.audiofile import Audio
from utils_py.data.datadir import DataDir
from utils_py.lang.langdir import Lang

pytest.importorskip("silero_vad")
pytest.importorskip("onnxruntime")


def label(*options, source="wav", out="data/out"):
    return ["label", *options, source, "data/lm_word", PLAIN[2], out]


@pytest.fixture(scope="module")
def labelled_dir(unmarked, tmp_path_factory):
    path = shutil.copytree(unmarked, tmp_path_factory.mktemp("labelled") / "recipe")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(path)
        run("make-lm", "--unit=word", *PLAIN[:2], "data/lm_word")
        run(*label("--out-ali=exp/labelled_ali", out="data/labelled"))
    return path


@pytest.fixture
def labelled(labelled_dir, tmp_path, monkeypatch):
    """The working directory: a recipe dir with data/lm_word, and data/labelled from the folder wav."""
    monkeypatch.chdir(shutil.copytree(labelled_dir, tmp_path / "recipe"))


def phones_by_time(directory, lang_dir):
    """All the speech phones of a data dir, in the order of its recordings and segments."""
    lang = Lang.read(Path(lang_dir))
    segments = rows(f"{directory}/segments")
    text = rows(f"{directory}/text")
    order = sorted(segments, key=lambda name: (segments[name].split()[0], float(segments[name].split()[1])))
    return [phone for name in order for word in text[name].split() for phone in lang.spell(lang.lexicon[word][0])]


def phone_error_rate(directory):
    reference = phones_by_time("data/train", "data/lang")
    return 100 * kaldialign.edit_distance(reference, phones_by_time(directory, f"{directory}/lang"))["err_rate"]


def test_long_recordings_become_a_data_dir_with_the_right_words(labelled):
    run("validate", "--read-feats", "data/labelled")
    data = DataDir.read(Path("data/labelled"))
    assert len(data.utterances) > len(data.tables["wav.scp"])
    assert data.machine_labelled == set(data.utterances)
    assert phone_error_rate("data/labelled") < 10
    assert AliDir.read(Path("exp/labelled_ali")).for_data(data, None).keys() == data.utt2spk.keys()

    ctm = [line.split() for line in Path("data/labelled/ctm").read_text().splitlines()]
    assert [fields[4] for fields in ctm] == [word for name in data.utterances for word in data.words(name)]
    assert all(
        float(start) + float(length) <= float(data.tables["utt2dur"][name]) for name, _, start, length, *_ in ctm
    )
    assert np.mean([float(fields[5]) for fields in ctm]) > 0.5


def test_the_features_are_those_of_the_segments(labelled):
    run("make-feats", "--like=data/train", "data/labelled", "data/again")
    again = matrices("data/again")
    for name, features in matrices("data/labelled").items():
        np.testing.assert_allclose(features, again[name], atol=1e-3)


def test_kaldi_aligns_it_with_the_new_lang_dir(labelled, kaldi_programs):
    kaldi_programs.align("data/labelled", "data/labelled/lang", PLAIN[2], "exp/kaldi_ali")
    assert kaldi_programs.phone_agreement("exp/labelled_ali", "exp/kaldi_ali") > 0.95


def test_the_mark_survives_kaldis_scripts(labelled, kaldi):
    kaldi(
        "utils/validate_data_dir.sh data/labelled;"
        "utils/validate_lang.pl --skip-determinization-check data/labelled/lang;"
        "utils/combine_data.sh data/both data/train data/labelled;"
        "utils/copy_data_dir.sh --utt-prefix a- --spk-prefix a- --utt-suffix -b data/both data/copy;"
        "utils/subset_data_dir.sh data/copy 25 data/part"
    )
    assert len(DataDir.read(Path("data/copy")).machine_labelled) == len(rows("data/labelled/text"))
    assert DataDir.read(Path("data/part")).machine_labelled


def test_a_network_of_kaldis_can_teach(labelled, kaldi):
    run("train-nnet", "--updates=40", "--layers=1", "--hidden-dim=50", *PLAIN, "exp/nnet2")
    run("label", "wav", "data/lm_word", "exp/nnet2", "data/out")
    assert phone_error_rate("data/out") < 50


def test_machine_labels_reach_neither_dev_nor_the_language_model(labelled, fails):
    run("combine", "--drop-partial", "data/train", "data/labelled", "data/both")
    run("hold-out", "--percent=50", "data/both", "data/held_in", "data/held_out")
    # The labelled recordings are those of the training set, and so have the speech of the new dev set.
    assert rows("data/held_in/skipped.txt").keys() == rows("data/labelled/text").keys()
    assert not DataDir.read(Path("data/held_out")).machine_labelled
    assert "a recogniser transcribed" in fails("tune", "data/both", "data/lm_word", PLAIN[2], "exp/tuned")
    assert "a recogniser transcribed" in fails(*label("--dev=data/labelled"))
    run("make-lm", "--unit=word", "data/both", PLAIN[1], "data/lm_both")
    assert Path("data/lm_both/lm.arpa").read_text() == Path("data/lm_word/lm.arpa").read_text()


def test_words_that_the_lexicon_lacks_are_spelt_out(labelled):
    """The teacher is Kaldi's own, whose phones have word positions."""
    lexicon = Path("data/local/dict/lexicon.txt")
    short_words = [line for line in lexicon.read_text().splitlines() if len(line.split()) <= 4]
    lexicon.write_text("\n".join(short_words) + "\n")
    Path("data/local/dict/lexiconp.txt").unlink(missing_ok=True)
    run("prepare-lang", "data/local/dict", "data/small")
    run("make-lm", "--unit=word", "data/train", "data/small", "data/lm_word")
    run("label", "--like=data/train", "wav", "data/lm_word", INPUTS[2], "data/out")
    assert load_json("data/out/labels.json")["new_words"] > 10
    assert phone_error_rate("data/out") < 15


@pytest.mark.slow
def test_a_teacher_that_tells_where_words_end_spells_new_ones_with_subwords(labelled):
    """Letters are the phones, and the language model has only every other sentence."""
    run("make-dict", "data/train", "data/letters")
    run("prepare-lang", "--position-dependent-phones=false", "data/letters", "data/spelt")
    run("train-mono", "--engine=embedded", "--iterations=20", "data/train", "data/spelt", "exp/mono")
    options = ("--objective=ctc", "--word-ends", "--quick", "--updates=400", "--layers=2")
    run("train-nnet", *options, "data/train", "data/spelt", "exp/mono", "exp/ctc")
    DataDir.read(Path("data/train")).subset(sorted(rows("data/train/text"))[::2]).write(Path("data/half"))
    run("make-dict", "data/half", "data/half_dict")
    for name in ("nonsilence_phones.txt", "extra_questions.txt"):
        shutil.copy(f"data/letters/{name}", "data/half_dict")
    run("prepare-lang", "--position-dependent-phones=false", "data/half_dict", "data/half_lang")
    run("make-lm", "--unit=word", "data/half", "data/half_lang", "data/lm_half")
    run("label", "--min-confidence=0", "wav", "data/lm_half", "exp/ctc", "data/out")

    said = {word.lower() for text in rows("data/train/text").values() for word in text.split()}
    new = {word for text in rows("data/out/text").values() for word in text.split() if word.startswith("+")}
    assert len({word.replace("+", "") for word in new} & said) >= 5
    assert new <= Lang.read(Path("data/out/lang")).lexicon.keys()


@pytest.mark.slow
def test_a_ctc_teacher_with_a_phone_model_labels_for_a_student_with_other_features(labelled):
    run("make-feats", "--like=data/train", "--hires", "data/train", "data/hires")
    run("train-nnet", "--objective=ctc", "--updates=200", "--layers=2", "data/hires", *PLAIN[1:], "exp/ctc")
    run("label", "--like=data/train", "--gmm=exp/plain", "--out-ali=exp/ali", "wav", "data/lm", "exp/ctc", "data/out")
    assert {features.shape[1] for features in matrices("data/out").values()} == {13}
    assert phone_error_rate("data/out") < 25


def test_any_audio_becomes_what_kaldi_reads_and_the_rest_is_counted(labelled):
    first, *_ = sorted(Path("wav").iterdir())
    samples, rate = soundfile.read(first, dtype="float32")
    faster = Audio(samples[:, None], rate).mono(44100)
    Path("field/day 1").mkdir(parents=True)
    soundfile.write("field/day 1/Zoë's story.FLAC", np.column_stack([faster, 0 * faster]), 44100)
    soundfile.write("field/quiet.ogg", np.zeros(3 * rate), rate)
    for name in ("damaged.wav", "phone.m4a", "._story.wav", "notes.txt"):
        Path("field", name).write_text("no audio")
    before = snapshot("field")

    run(*label(source="field"))
    assert snapshot("field") == before
    ((recording, path),) = rows("data/out/wav.scp").items()
    assert recording == "autolabel-day_1-Zoë_s_story"
    info = soundfile.info(path)
    assert (info.samplerate, info.channels, info.subtype) == (rate, 1, "PCM_16") and abs(
        info.frames - len(samples)
    ) <= 1
    assert rows("data/out/skipped.txt").keys() == {"damaged", "phone", "quiet", "._story.wav", "notes.txt"}


def test_a_video_gives_a_mono_copy_of_the_channel_that_the_options_name(labelled):
    samples = soundfile.read("wav/rec1.wav", dtype="float32", frames=8 * 16000)[0]
    Path("field").mkdir()
    Path("field/a.mkv").write_bytes(
        encoded(np.column_stack([samples[::-1], samples]), "matroska", "pcm_f32le", start=2)
    )
    shutil.copytree("data/train", "data/right")
    Path("data/right/conf").mkdir(exist_ok=True)
    Path("data/right/conf/mfcc.conf").write_text(Path("conf/mfcc.conf").read_text() + "--channel=1\n")
    run(*label("--like=data/right", source="field"))
    (path,) = rows("data/out/wav.scp").values()
    np.testing.assert_allclose(soundfile.read(path)[0], np.pad(samples, (2 * 16000, 0)), atol=1e-4)
    assert "--channel=1" not in Path("data/out/conf/mfcc.conf").read_text()
    run("make-feats", "--like=data/right", "data/out", "data/again")


def test_speech_that_has_a_transcript_is_left_out_under_any_name(labelled, fails):
    shutil.copytree("wav", "copies")
    run(*label("--dev=data/few", "--min-confidence=0", source="copies"))
    assert load_json("data/out/labels.json")["dev_rate"] < 10
    held_out = [line.split() for line in rows("data/few/segments").values()]
    for recording, start, end in (line.split() for line in rows("data/out/segments").values()):
        for other, other_start, other_end in held_out:
            is_apart = float(end) <= float(other_start) or float(start) >= float(other_end)
            assert recording != f"autolabel-{other}" or is_apart
    assert "adds nothing" in fails(*label("--exclude=data/train", source="copies", out="data/none"))


def test_a_data_dir_keeps_its_speakers_and_needs_only_a_wav_scp(labelled):
    run(*label(source="data/few"))
    assert set(rows("data/out/utt2spk").values()) == {"allison"}
    Path("data/bare").mkdir()
    write_rows("data/bare/wav.scp", {name: f"cat {path} |" for name, path in rows("data/train/wav.scp").items()})
    run(*label(source="data/bare"))
    assert rows("data/out/text") == rows("data/labelled/text")


@pytest.mark.parametrize("kind", ["silence", "noise", "tones"])
def test_what_is_no_speech_adds_nothing(labelled, fails, kind):
    times = np.arange(30 * 16000) / 16000
    sounds = {
        "silence": 0 * times,
        "noise": np.random.default_rng(0).normal(0, 0.1, len(times)),
        "tones": 0.2 * np.sin(2 * np.pi * 220 * 2 ** (np.floor(3 * times) % 7 / 12) * times),
    }
    Path("sounds").mkdir()
    soundfile.write("sounds/a.wav", sounds[kind], 16000)
    assert "adds nothing to train on (kept 0.0 minutes; dropped 0.5 with no speech" in fails(*label(source="sounds"))
    assert not Path("data/out").exists()


def test_speech_that_the_teacher_cannot_follow_is_dropped_and_listed(labelled):
    Path("data/mixed").mkdir()
    entries = {f"known-{name}": path for name, path in rows("data/train/wav.scp").items()}
    for name, path in rows("data/train/wav.scp").items():
        samples, rate = soundfile.read(path)
        soundfile.write(f"{name}.wav", samples[::-1], rate)
        entries[f"backwards-{name}"] = f"{name}.wav"
    write_rows("data/mixed/wav.scp", entries)
    write_rows("data/mixed/utt2spk", {name: name.split("-")[0] for name in entries})
    run(*label("--dev=data/few", source="data/mixed"))
    assert set(rows("data/out/utt2spk").values()) == {"known"}
    dropped = [line.split("\t") for line in Path("data/out/dropped.tsv").read_text().splitlines()]
    assert {row[4] for row in dropped if row[0].startswith("backwards")} == {selection.UNSURE_SPEAKER}


def test_jobs_and_regenerating_give_the_same_bytes(labelled_dir, monkeypatch):
    monkeypatch.chdir(labelled_dir)
    before = content("data/labelled")
    run("regenerate", "--nj=2", "data/labelled")
    assert content("data/labelled") == before


@pytest.mark.slow
def test_an_interrupted_run_labels_only_what_is_left(labelled, monkeypatch):
    monkeypatch.setattr(segment_dirs, "_BATCH_SECONDS", 5)
    run(*label(out="data/whole"))
    label_batch = selection._label_batch
    batches = []

    def label_or_stop(data, teacher, lm_weight, utterances):
        batches.append(utterances[0])
        if len(batches) == 3:
            raise KeyboardInterrupt
        return label_batch(data, teacher, lm_weight, utterances)

    monkeypatch.setattr(selection, "_label_batch", label_or_stop)
    assert main(label()) == 130
    assert not Path("data/out").exists()
    run(*label())
    assert batches[2] == batches[3] and len(set(batches)) == len(batches) - 1
    assert content("data/out") == content("data/whole")


@pytest.mark.slow
def test_a_killed_run_is_resumed(labelled, capfd):
    process = subprocess.Popen([*TRISYNTH, *label()])
    while process.poll() is None and not list(Path("data").glob(".out.*/scanning-checkpoints/*.pickle")):
        time.sleep(0.002)
    process.kill()
    assert process.wait() == -9
    run(*label())
    assert "from an earlier run" in capfd.readouterr().err
    assert rows("data/out/text") == rows("data/labelled/text")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["label", "wav", "data/lm_word", INPUTS[2], "data/out"], "Pass its training set as --teacher-data"),
        (label(source="conf"), "has no audio"),
        (label(source="absent"), "no such directory"),
        (label("--gmm=exp/plain"), "--gmm is for --out-ali"),
        (label("--gmm=exp/tri1_ali", "--out-ali=exp/ali"), "--out-ali needs a GMM"),
    ],
)
def test_what_cannot_work_is_refused(labelled, fails, words, expected):
    assert expected in fails(*words)
