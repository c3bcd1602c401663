import subprocess
import sys
from itertools import islice
from pathlib import Path

import lhotse
import numpy as np
import pytest
import torch
from lhotse.dataset import DynamicBucketingSampler, K2SpeechRecognitionDataset

from steps_py.on_the_fly import SyntheticDataset, SyntheticSpeech
from tests.helpers import INPUTS, ROOT, run, snapshot
from utils_py.errors import TrisynthError


def texts(cuts, count=8):
    return [cut.supervisions[0].text for cut in islice(cuts, count)]


def test_cuts_are_valid_fresh_on_each_pass_and_never_on_disk(recipe):
    before, cuts = snapshot(recipe), SyntheticSpeech(*INPUTS, audio=True, warp=0.05).cuts()
    first = list(islice(cuts, 8))
    lhotse.validate(lhotse.CutSet.from_cuts(first), read_data=True)
    assert all(cut.synthetic and cut.load_audio().any() and cut.supervisions[0].alignment["phone"] for cut in first)
    assert set(texts(first)).isdisjoint(texts(cuts)) and snapshot(recipe) == before
    again = next(iter(SyntheticSpeech(*INPUTS, audio=True, warp=0.05).cuts()))
    assert np.array_equal(again.load_features(), first[0].load_features())
    with pytest.raises(TrisynthError, match="Did you mean --warp"):
        SyntheticSpeech(*INPUTS, wrap=1)


def test_cuts_go_through_lhotses_own_sampler(recipe):
    run("export-lhotse", "data/train", "cuts")
    real, synthetic = lhotse.CutSet.from_file("cuts/cuts.jsonl.gz"), SyntheticSpeech(*INPUTS).cuts()
    mixed = lhotse.CutSet.mux(real, synthetic, weights=[1, 4], stop_early=True)
    sampler = DynamicBucketingSampler(mixed, max_duration=20, num_buckets=2, shuffle=True)
    batches = [K2SpeechRecognitionDataset(return_cuts=True)[cuts] for cuts in sampler]
    marks = [cut.synthetic for batch in batches for cut in batch["supervisions"]["cut"]]
    assert marks.count(False) == 24 < marks.count(True) and batches[0]["inputs"].shape[2] == 13


def test_workers_make_different_batches_at_the_share_asked_for(recipe):
    run("export-lhotse", "data/train", "cuts")
    real, form = lhotse.CutSet.from_file("cuts/cuts.jsonl.gz"), K2SpeechRecognitionDataset(return_cuts=True)
    dataset = SyntheticDataset(SyntheticSpeech(*INPUTS), real, synthetic_share=0.6, max_duration=30, dataset=form)
    loader = torch.utils.data.DataLoader(dataset, batch_size=None, num_workers=2)
    cuts = [cut for _ in range(2) for batch in islice(loader, 8) for cut in batch["supervisions"]["cut"]]
    synthetic = [cut for cut in cuts if cut.synthetic]
    assert len(set(texts(synthetic, None))) == len(synthetic)
    assert sum(cut.duration for cut in synthetic) / sum(cut.duration for cut in cuts) == pytest.approx(0.6, abs=0.05)


def mean_level(cuts):
    return np.mean([cut.load_features().mean() for cut in cuts])


def test_cuts_get_the_scale_of_those_that_they_are_mixed_with(recipe):
    Path("fbank.conf").write_text("--num-mel-bins=80\n--high-freq=-400\n--dither=0\n")
    run("make-feats", "--feat-config=fbank.conf", "data/train", "fbank")
    run("export-lhotse", "fbank", "cuts")
    kaldis = lhotse.CutSet.from_file("cuts/cuts.jsonl.gz").to_eager()
    lhotses = kaldis.drop_features().compute_and_store_features(
        lhotse.Fbank(), "feats", storage_type=lhotse.NumpyFilesWriter, progress_bar=False
    )
    speech = SyntheticSpeech("fbank", *INPUTS[1:])
    for real in (kaldis, lhotses):
        assert mean_level(islice(speech.cuts(like=real), 12)) == pytest.approx(mean_level(real), abs=1.5)
    for cuts in (speech.cuts(), speech.stream("any")):
        assert mean_level(islice(cuts, 12)) == pytest.approx(mean_level(lhotses), abs=1.5)
    with pytest.raises(TrisynthError, match="80 columns"):
        SyntheticDataset(SyntheticSpeech(*INPUTS), lhotses)

    from_audio = SyntheticSpeech.from_cuts(kaldis.drop_features(), "data/local/dict/lexicon.txt")
    assert mean_level(islice(from_audio.cuts(like=lhotses), 12)) == pytest.approx(mean_level(lhotses), abs=1.5)


def test_a_resumed_run_hears_the_speech_of_its_epoch(recipe):
    def first_batch(epochs):
        dataset = SyntheticDataset(SyntheticSpeech(*INPUTS), max_duration=20)
        for epoch in epochs:
            dataset.set_epoch(epoch)
            batch = next(iter(dataset))
        return batch["supervisions"]["text"]

    assert first_batch([0, 1]) == first_batch([1]) != first_batch([0])


def test_lhotses_wrapper_passes_the_epoch_on(recipe):
    speech = SyntheticSpeech(*INPUTS)
    sampler = DynamicBucketingSampler(speech.cuts(), max_duration=20, duration_bins=[3], buffer_size=10)
    lhotse.dataset.IterableDatasetWrapper(K2SpeechRecognitionDataset(), sampler).set_epoch(7)
    assert speech.epoch == 7


@pytest.mark.slow
def test_the_example_trains_from_cuts_and_a_lexicon():
    example = [sys.executable, ROOT / "egs/lhotse/train.py", "--epochs=4", "--prompts=30"]
    losses = [float(line.split()[-1]) for line in subprocess.check_output(example, text=True).splitlines()]
    assert len(losses) == 4 and losses[-1] < 0.8 * losses[0]
