"""The waveform generator."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.synthesis.generators.waveform import WaveformGenerator
from steps_py.libs.synthesis.protocol import GeneratorSources, NoOptions
from tests.helpers import INPUTS, content, matrices, mean_correlation, rows, run
from utils_py.ali.alidir import AliDir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.audio import utterance_audio
from utils_py.runtime.jobs import Jobs


@pytest.fixture
def corpus(in_made):
    return AlignedCorpus.open(*map(Path, INPUTS))


@pytest.fixture
def say(corpus):
    generator = WaveformGenerator.of(GeneratorSources(corpus, None, Jobs()), NoOptions())
    return lambda phones, shortest=1, seed=0: generator.generate(
        "allison", phones, np.full(len(phones), shortest), np.random.default_rng(seed)
    )


def cuts_in(speech):
    spans = speech.units().sources
    halves = zip(spans.utterances, spans.starts, spans.ends, strict=True)
    return sum((name, end) != (next_name, start) for (name, _, end), (next_name, start, _) in pairwise(halves))


def longest_without_a_pause(corpus):
    runs = []
    for name, segmentation in corpus.segmentations.items():
        is_speech = np.isin(segmentation.phones, list(corpus.lang.speech_phones))
        edges = np.flatnonzero(np.diff(is_speech, prepend=False, append=False))
        runs += [(name, segmentation.phones[start:end]) for start, end in edges.reshape(-1, 2)]
    return sorted(runs, key=lambda run: -len(run[1]))


def test_what_the_corpus_said_comes_back_sample_for_sample_and_so_keeps_its_tones(corpus, say):
    name, phones = longest_without_a_pause(corpus)[0]
    speech = say(phones)
    assert cuts_in(speech) <= len(phones) / 6
    (audio,) = utterance_audio(corpus.data, [name])
    real = audio.mono(corpus.config.rate).astype(np.int16).tobytes()
    pieces = np.array_split(speech.audio, len(speech.audio) // 800)
    assert np.mean([piece.tobytes() in real for piece in pieces]) > 0.7


def test_a_new_sentence_is_cut_about_where_its_parts_meet(corpus, say):
    parts = [phones[2:10] for _, phones in longest_without_a_pause(corpus)[:3]]
    assert 2 <= cuts_in(say(sum(parts, ()))) <= 8


@pytest.mark.parametrize("shortest", [3, 20])
def test_any_order_of_phones_can_be_said_and_differs_with_the_seed(corpus, say, shortest):
    phones = list(np.random.default_rng(0).permutation(sorted(corpus.stats.counts)))
    speech = say(phones, shortest)
    assert speech.lengths.min() >= shortest and len(speech.features) == speech.lengths.sum()
    assert len(speech.audio) == corpus.config.num_samples(len(speech.features))
    assert "no example" in speech.units().makeshift
    assert not np.array_equal(speech.audio, say(phones, shortest, seed=1).audio)


def test_its_dir_has_the_features_of_its_audio_with_any_jobs(recipe):
    for name, jobs in (("one", 1), ("two", 2)):
        options = ("--generator=waveform", "--dose=1", f"--nj={jobs}", f"--out-ali=exp/{name}")
        run("synthesise", *options, *INPUTS, f"data/{name}")
    assert content("data/one/feats.ark") == content("data/two/feats.ark")
    run("make-feats", "--like=data/train", "data/one", "data/again")
    assert mean_correlation(matrices("data/one"), matrices("data/again")) > 0.999
    assert AliDir.read(Path("exp/one")).alignments.keys() == rows("data/one/text").keys()
    assert set(rows("data/one/utt2origin").values()) == {"waveform"}


def test_it_needs_audio(recipe, fails):
    for table in ("wav.scp", "segments", "reco2dur", "reco2file_and_channel"):
        Path("data/train", table).unlink(missing_ok=True)
    assert "needs a wav.scp" in fails("synthesise", "--generator=waveform", *INPUTS, "data/new")
