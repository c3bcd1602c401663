"""Noticing alignments that have collapsed, keeping them out of synthesis, and starting again."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.hmm.health import AlignmentHealth
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from tests.helpers import INPUTS, ROOT, rows, run
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.segmentation import Segmentation
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs

WARNING = "these alignments look broken"


def squeezed(segmentation):
    """Every phone as short as can be, but for one in the middle that takes the frames to spare."""
    lengths = np.minimum(segmentation.lengths, 3)
    lengths[len(lengths) // 2] += segmentation.lengths.sum() - lengths.sum()
    return Segmentation(segmentation.phones, lengths)


@pytest.fixture
def corpus(recipe):
    return AlignedCorpus.open(*map(Path, INPUTS))


@pytest.mark.parametrize("command", [("fit",), ("augment", "--dose=1", "--audio=false")])
def test_commands_refuse_collapsed_alignments_and_not_sound_ones(corpus, capfd, fails, command):
    run(*command, *INPUTS, "sound")
    assert WARNING not in capfd.readouterr().err
    collapsed = replace(corpus, segmentations={name: squeezed(whole) for name, whole in corpus.segmentations.items()})
    Path("collapsed.ctm").write_text("\n".join(collapsed.ctm()))
    message = fails(*command, *INPUTS[:2], "collapsed.ctm", "broken")
    assert f"collapsed.ctm: {WARNING}" in message and "--align-with" in message and not Path("broken").exists()


def test_a_few_stretched_phones_are_a_collapse_but_slow_speech_is_not(corpus):
    def health(change):
        segmentations = {
            name: replace(whole, lengths=change(whole.lengths)) for name, whole in corpus.segmentations.items()
        }
        return AlignmentHealth.of_corpus(replace(corpus, segmentations=segmentations))

    slow = health(lambda lengths: 2 * lengths + 10)
    assert slow.long_share > 0.2 and not slow.is_collapsed
    assert health(lambda lengths: np.where(np.arange(len(lengths)) % 15 == 5, 80, lengths)).is_collapsed


@pytest.mark.parametrize("name", ["tri1_ali", "tri2_ali", "tri3_ali"])
def test_kaldis_alignments_of_many_speakers_are_sound(libri, name):
    assert not AlignmentHealth.of_dir(Path("exp", name), Lang.read(Path("data/lang")), 0.01).is_collapsed


def test_no_units_are_cut_from_bad_utterances_or_overlong_phones(corpus):
    def database(segmentations):
        return SpliceGenerator.of(replace(corpus, segmentations=segmentations), SpliceOptions(), Jobs()).database

    segmentations = dict(corpus.segmentations)
    longest = max(segmentations, key=lambda name: len(segmentations[name].phones))
    segmentations[longest] = squeezed(segmentations[longest])
    sound = database(corpus.segmentations)
    pruned = database(segmentations)

    assert segmentations[longest].lengths.max() > pruned.lengths.max()
    lost = len(sound.phones) - len(pruned.phones)
    assert 0.9 * len(segmentations[longest].phones) < lost <= len(segmentations[longest].phones)
    assert set(pruned.phones) == set(sound.phones)
    assert np.array_equal(pruned.starts[1:], np.cumsum(pruned.lengths)[:-1]) and pruned.lengths.sum() == len(
        pruned.frames
    )


def test_a_flat_start_that_collapses_on_czech_is_noticed_and_restarted(outside, tmp_path, monkeypatch, capfd):
    game = os.environ.get("TRISYNTH_TEST_FILLETS")
    if not game:
        pytest.skip("TRISYNTH_TEST_FILLETS does not name the dir of Fish Fillets NG, with its Czech voices")
    monkeypatch.chdir(tmp_path)
    run("local/fillets_cs", game, ROOT / "egs/fillets_cs/splits", "data/raw")
    for split in ("train", "dev", "test", "more"):
        assert rows(f"data/raw/{split}/text") == rows(outside / f"corpora/splits/cs_{split}.txt")
    run("prepare-lang", "--position-dependent-phones=false", "data/raw/dict", "data/lang")
    run("make-feats", f"--feat-config={ROOT}/conf/mfcc.conf", "data/raw/train", "data/train")

    def warnings_of_training(name):
        training = ("--engine=embedded", "--iterations=25", "--gaussians=500")
        run("train-mono", *training, "data/train", "data/lang", f"exp/{name}")
        run("align", "--engine=embedded", "data/train", "data/lang", f"exp/{name}", f"exp/{name}_ali")
        run("report", ".")
        messages = capfd.readouterr().err
        assert "Starting again" in messages
        return f"exp/{name}_ali: {WARNING}" in messages, WARNING in Path("exp/report.html").read_text("utf-8")

    assert warnings_of_training("mono") == (False, False)
    # A bound on durations that no phone reaches lets the second start collapse too.
    monkeypatch.setattr("steps_py.libs.engine.embedded.engine.LONG_PHONE_SECONDS", 1000)
    assert warnings_of_training("unbounded") == (True, True)
