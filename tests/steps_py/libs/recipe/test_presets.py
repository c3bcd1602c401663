"""Every preset, without training and without a file."""

from pathlib import Path

import pytest

from steps_py.libs.recipe.options import RecipeOptions
from steps_py.libs.recipe.presets import Circumstances, resolve
from tests.helpers import ROOT
from utils_py.errors import TrisynthError
from utils_py.runtime.commandline import parse

KALDI_DIRS = "--train a --test b --dict c"
USUAL_ARMS = "baseline,speed,specaugment,synthetic,trajectory,pseudo"
WHISPER = "openai/whisper-base"


def settled(words, **circumstances):
    settings = resolve(parse(RecipeOptions, words.split()), Circumstances(**circumstances))
    study = settings.study
    return {
        **vars(settings),
        **vars(study),
        **vars(study.training),
        "engine": study.engine.engine,
        "arms": ",".join(map(str, settings.arms)),
        "wer": settings.options.wer,
        "self_trains": settings.self_trains,
        "teachers_arm": settings.teachers_arm and str(settings.teachers_arm),
        "encoder_dim": settings.feature_presets.get("encoder_dim"),
        "rounds": settings.labelling_presets.get("rounds"),
        "teachers": (settings.teachers.training.features, settings.teachers.training.updates),
    }


def assert_settles(words, expected, **circumstances):
    values = settled(words, **circumstances)
    assert {name: values[name] for name in expected} == expected


def test_the_demo_is_small_and_needs_no_kaldi():
    expected = {
        "source": "demo",
        "work": ROOT,
        "conf": ROOT / "conf",
        "target_text": ROOT / "egs/demo/sentences.txt",
        "engine": "embedded",
        "features": "deltas",
        "models": "gmm,ctc",
        "arms": "baseline,speed,synthetic,trajectory,pseudo",
        "leaves": 150,
        "gaussians": 800,
        "updates": 1000,
        "doses": [],
        "select_minutes": 0,
    }
    assert_settles("", expected, has_kaldi=True)


@pytest.mark.parametrize(
    ("words", "source"),
    [
        ("--work w --nj 8 --cmd run.pl --stage 2 --stop-stage 5 --seed 1 --seeds 3", "demo"),
        ("--demo true --models gmm", "demo"),
        ("--demo false", "corpus"),
        ("--name prompts", "corpus"),
        ("--engine auto", "corpus"),
        ("--narrow false", "corpus"),
        (KALDI_DIRS, "kaldi-dirs"),
        ("--recordings r", "recordings"),
    ],
)
def test_the_options_choose_the_source(words, source):
    assert settled(words)["source"] == source


@pytest.mark.parametrize("words", ["--demo false", "--name arctic", KALDI_DIRS])
def test_a_corpus_gets_the_whole_comparison(words):
    expected = {
        "encoder": None,
        "paper": None,
        "target_text": None,
        "models": "gmm,hybrid,ctc",
        "arms": USUAL_ARMS,
        "leaves": 300,
        "gaussians": 2000,
        "updates": 4000,
        "quick": False,
        "word_ends": False,
        "doses": [2],
        "select_minutes": 3,
        "wer": False,
    }
    assert_settles(words, expected)


@pytest.mark.parametrize(
    ("words", "has_kaldi", "engine", "features", "updates"),
    [
        ("--demo false", False, "embedded", "deltas", 4000),
        ("--demo false", True, "kaldi", "sat", 4000),
        ("--engine embedded", True, "embedded", "deltas", 4000),
        ("--engine kaldi --gmm deltas", False, "kaldi", "deltas", 4000),
        ("--encoder e", True, "kaldi", "lda-mllt", 1500),
        ("--encoder e --updates 50", False, "embedded", "lda-mllt", 50),
        ("--demo true --encoder e", False, "embedded", "lda-mllt", 1500),
        ("--recordings r", True, "embedded", "deltas", 3000),
        (f"--recordings r --encoder {WHISPER}", True, "embedded", "deltas", 3000),
        ("--recordings r --encoder none --models chain", True, "kaldi", "sat", 4000),
    ],
)
def test_kaldi_and_an_encoder_choose_the_models(words, has_kaldi, engine, features, updates):
    assert_settles(words, {"engine": engine, "features": features, "updates": updates}, has_kaldi=has_kaldi)


def test_only_a_recogniser_on_whisper_alone_gets_more_columns_and_fewer_networks():
    assert_settles(
        f"--recordings r --encoder {WHISPER}", {"encoder_dim": 200, "networks": 2, "teachers_arm": "speed+synthetic"}
    )
    assert_settles(
        f"--name arctic --corpus c --encoder {WHISPER}", {"encoder_dim": None, "networks": 1, "rounds": None}
    )


@pytest.mark.parametrize("words", ["--recordings r", "--name kichwa --corpus c"])
def test_recordings_get_four_quick_networks_on_two_encoders_and_go_by_characters(words):
    expected = {
        "encoder": f"facebook/w2v-bert-2.0+{WHISPER}",
        "networks": 4,
        "characters": True,
        "models": "ctc",
        "arms": "baseline,speed",
        "teachers_arm": None,
        "encoder_dim": None,
        "rounds": 1,
        "quick": True,
        "word_ends": True,
        "wer": True,
        "doses": [],
        "select_minutes": 0,
        "self_trains": False,
    }
    assert_settles(words, expected)


def test_the_light_encoder_gets_spliced_speech_and_kaldi_dirs_keep_their_phones():
    assert_settles(f"--recordings r --encoder {WHISPER}", {"arms": "baseline,speed,speed+synthetic", "networks": 2})
    assert_settles(f"{KALDI_DIRS} --encoder {WHISPER} --wer true", {"characters": False, "networks": 1})


@pytest.mark.parametrize(
    ("words", "has_encoder"), [("", False), ("--encoder none", True), ("--align-with e", True), ("--paper units", True)]
)
def test_recordings_on_mfccs_get_spliced_speech_and_the_slow_pace(words, has_encoder):
    expected = {"encoder": None, "arms": "baseline,speed,synthetic,speed+synthetic", "updates": 4000, "quick": False}
    assert_settles(f"--recordings r {words}", expected, usual_encoder=WHISPER if has_encoder else "none")


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--updates 100", {"updates": 100, "quick": False}),
        ("--updates 100 --quick true", {"updates": 100, "quick": True}),
        ("--quick false", {"updates": 3000, "quick": False}),
        ("--wer false --doses=0.5,2 --select-minutes 1", {"wer": False, "doses": [0.5, 2], "select_minutes": 1}),
        ("--arms=", {"arms": "baseline"}),
        ("--encoder other --conf mine", {"encoder": "other", "conf": Path("mine")}),
    ],
)
def test_a_given_option_goes_over_its_preset(words, expected):
    assert_settles(f"--recordings r {words}", expected)


def test_an_encoder_that_was_asked_for_is_never_given_up():
    assert settled(f"--recordings r --encoder {WHISPER}", usual_encoder="none")["encoder"] == WHISPER


@pytest.mark.parametrize(
    ("words", "share", "arms", "labels_own_audio"),
    [
        ("", 0.2, "baseline,speed", False),
        ("", 0.25, "baseline,speed,speed+selftrain", True),
        (f"--encoder {WHISPER}", 0.25, "baseline,speed,speed+synthetic,speed+selftrain+synthetic", True),
        ("--arms more", 1, "baseline,more,selftrain", True),
        ("--arms speed,selftrain", 0.01, "baseline,speed,selftrain", True),
        ("--arms speed,selftrain", 0, "baseline,speed,selftrain", False),
        ("--encoder none --arms synthetic", 1, "baseline,synthetic,selftrain,selftrain+synthetic", True),
        ("--arms speed --untranscribed u", 1, "baseline,speed,speed+selftrain", False),
    ],
)
def test_untranscribed_audio_is_labelled_if_there_is_enough(words, share, arms, labels_own_audio):
    expected = {"arms": arms, "labels_own_audio": labels_own_audio}
    assert_settles(f"--recordings r {words}", expected, untranscribed_share=share)


@pytest.mark.parametrize(
    ("words", "teachers", "students"),
    [
        ("", ("deltas", 4000), 4000),
        ("--align-with e", ("lda-mllt", 1500), 4000),
        ("--align-with e --updates 50", ("lda-mllt", 50), 50),
    ],
)
def test_the_teachers_of_align_with_are_an_encoders_models(words, teachers, students):
    expected = {"teachers": teachers, "updates": students, "features": "deltas", "self_trains": True}
    assert_settles(f"--untranscribed u {words}", expected)


def test_a_model_for_vosk_is_a_chain_model_that_the_usual_encoder_teaches():
    options = parse(RecipeOptions, ["--recordings=r", "--export=vosk"])
    settings = resolve(options, Circumstances(has_kaldi=True, untranscribed_share=2))
    assert (settings.encoder, settings.study.models, settings.study.for_vosk) == (None, "chain", True)
    arms = ["baseline", "speed+synthetic+specaugment", "speed+selftrain+synthetic+specaugment"]
    assert list(map(str, settings.arms)) == arms
    usual = resolve(parse(RecipeOptions, ["--recordings=r"]), Circumstances(has_kaldi=True))
    assert (settings.options.align_with, settings.teachers) == (usual.encoder, usual.study)
    assert settings.teachers_arm is None and settings.labelling_presets == usual.labelling_presets


@pytest.mark.parametrize("words", [KALDI_DIRS, "--recordings r --encoder none"])
def test_a_model_for_vosk_needs_no_encoder(words):
    assert_settles(f"{words} --export vosk", {"encoder": None, "models": "chain", "wer": True}, has_kaldi=True)
    assert settled(f"{words} --export vosk", has_kaldi=True)["options"].align_with is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--recordings r --train a", "only one of them"),
        ("--recordings r --corpus c", "only one of them"),
        ("--demo true --recordings r", "the demo has its own speech"),
        ("--demo true --name arctic", "the demo has its own speech"),
        ("--letters l", "are for --recordings"),
        ("--tier t", "are for --recordings"),
        ("--narrow true", "needs --train-minutes"),
        ("--encoder e --align-with e", "not both"),
        ("--encoder e --paper units", "are for MFCCs"),
        ("--untranscribed u --paper units", "take no --untranscribed"),
        ("--paper other", "Expected one of triphones"),
        ("--arms selftrain", "needs --untranscribed"),
        ("--arms nothing", "--arms has 'nothing'"),
        ("--models dnn", "some of gmm"),
        ("--doses many", "--doses is 'many'"),
        ("--gmm sat", "--gmm sat needs Kaldi"),
        ("--models chain", "chain needs Kaldi"),
        ("--recordings r --export vosk", "--export vosk needs Kaldi"),
        ("--recordings r --export vosk --encoder e", "give an encoder as --align-with"),
        ("--recordings r --export vosk --models ctc", "leave out --models"),
    ],
)
def test_options_that_contradict_each_other_are_refused(words, message):
    with pytest.raises(TrisynthError, match=message):
        settled(words)
