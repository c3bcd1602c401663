"""Each piece of work beside its peer."""

from __future__ import annotations

import importlib.util
import shutil
import statistics
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from local.benchmark import peers
from local.benchmark.bench import EMBEDDED, Bench, hours_of, timed, trisynth
from local.benchmark.peers import seconds_of
from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.pseudo.labeller import PseudoLabeller, word_counts
from steps_py.libs.pseudo.sampler import Sampler, SamplerOptions
from steps_py.libs.scoring.scores import Score
from steps_py.libs.trajectory.fit import fit_pieces
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.feat.stored import load_features
from utils_py.model.modeldir import GmmHmm

HEADINGS = ("Work", "Seconds", "Peer", "Its seconds", "Times faster")
_SOURCE_MINUTES = 30
_STARTS, _UPDATES = 21, 300


@dataclass(frozen=True)
class Row:
    work: str
    seconds: float
    peer: str
    # Or why it was not measured.
    peer_seconds: float | str

    def cells(self) -> list[str]:
        if isinstance(theirs := self.peer_seconds, str):
            return [self.work, f"{self.seconds:.3g}", self.peer, f"absent: {theirs}", ""]
        return [self.work, f"{self.seconds:.3g}", self.peer, f"{theirs:.3g}", f"{theirs / self.seconds:.3g}"]


def _fit(bench: Bench) -> Iterator[Row]:
    corpus = AlignedCorpus.open(bench.train, bench.lang, bench.ali)
    with bench.scratch() as path:
        (path / "fbank.conf").write_text("--num-mel-bins=26\n--frame-shift=5\n")
        trisynth("make-feats", f"--feat-config={path / 'fbank.conf'}", bench.train, path / "fbank")
        data, frames, doubled = DataDir.read(path / "fbank"), [], []
        for utterance, own in corpus.segmentations.items():
            frames.append(np.resize(load_features(data, utterance), (2 * own.lengths.sum(), 26)))
            doubled.append(Segmentation(own.phones, 2 * own.lengths))
    segments, channels = cut_diphones(doubled, corpus.lang.speech_phones, 0.005), np.concatenate(frames)
    ours = min(seconds_of(lambda: fit_pieces(channels, segments.starts, segments.lengths)) for _ in range(3))
    theirs = peers.kaldi_absence() or peers.kaldi_mfcc_seconds(bench)
    yield Row("The three-piece fit, 26 channels at 5 ms", ours, "`compute-mfcc-feats`", theirs)


def _tracker(bench: Bench) -> Iterator[Row]:
    with bench.scratch() as path:
        ours = min(trisynth("track-formants", bench.train, path / name).seconds for name in "ab")
    yield Row("`track-formants`", ours, "real time", 3600 * hours_of(bench.train))


def _synthesis(bench: Bench) -> Iterator[Row]:
    with bench.scratch() as path:
        source, ali = path / "source", path / "source_ali"
        minutes = min(_SOURCE_MINUTES, 59 * hours_of(bench.train))
        trisynth("subset", f"--minutes={minutes}", f"--ali={bench.ali}", f"--out-ali={ali}", bench.train, source)
        kaldi = peers.kaldi_absence("sox") or min(peers.kaldi_seconds_an_hour(bench, source) for _ in range(2))
        lhotse = peers.lhotse_absence() or min(peers.lhotse_seconds_an_hour(bench, source) for _ in range(2))
        for generator, audio in ((name, audio) for audio in (False, True) for name in ("splice", "trajectory")):
            options = (f"--generator={generator}", "--plan=text", f"--audio={audio}", f"--out-ali={path / 'ali'}")
            rates = []
            for _ in range(2):
                cost = trisynth("synthesise", *options, "--dose=2", source, bench.lang, ali, path / "new")
                rates.append(cost.seconds / hours_of(path / "new"))
                shutil.rmtree(path / "new")
            work, ours = f"An hour by {generator}{', with audio' * audio}", min(rates)
            yield Row(work, ours, "Kaldi's speed perturbation", kaldi)
            if audio:
                yield Row(work, ours, "lhotse's `perturb_speed`", lhotse)


def _training(bench: Bench) -> Iterator[Row]:
    with bench.scratch() as path:

        def error_rate(model: str) -> str:
            held_out = (bench.work / name for name in ("dev", "test", "lm"))
            trisynth("score", EMBEDDED, *held_out, path / model, path / "score")
            return f" (test PER {Score.read(path / 'score').test.rate:.2f})"

        ours = bench.train_gmms(path, "--nj=1")
        theirs = peers.kaldi_absence() or peers.kaldi_training_seconds(bench, path / "kaldi")
        peer = "`train_mono.sh`, `train_deltas.sh`" + ("" if isinstance(theirs, str) else error_rate("kaldi"))
        yield Row("Monophones and triphones" + error_rate("tri"), ours, peer, theirs)


def _pseudo(bench: Bench) -> Iterator[Row]:
    corpus = AlignedCorpus.open(bench.train, bench.lang, bench.ali)
    model, pool = GmmHmm.read(bench.ali, corpus.lang), list[np.ndarray]()
    labeller = PseudoLabeller(model, corpus.lang, word_counts(corpus.data, corpus.lang), 1.0)
    # This compiles the loops and builds the graph.
    (first,) = next(Sampler.fit(corpus.data, model.pipeline, SamplerOptions(utterances=1)).pools())
    labeller.label(model.pipeline.expand(first))
    sampler = Sampler.fit(corpus.data, model.pipeline, SamplerOptions())
    ours = seconds_of(lambda: pool.extend(next(sampler.pools())))
    theirs = seconds_of(lambda: [labeller.label(model.pipeline.expand(frames)) for frames in pool])
    yield Row("Sampling and shuffling 300 × 400 frames", ours, "decoding them", theirs)


def _start(bench: Bench) -> Iterator[Row]:
    def median(measure: Callable[[], float]) -> float:
        return statistics.median(measure() for _ in range(_STARTS))

    theirs, peer = median(lambda: timed(sys.executable, "-c", "import numpy").seconds), '`python -c "import numpy"`'
    yield Row("`trisynth --help`", median(lambda: trisynth("--help").seconds), peer, theirs)
    yield Row("`trisynth validate`", median(lambda: trisynth("validate", bench.train).seconds), peer, theirs)


def _precision(bench: Bench) -> Iterator[Row]:
    if not importlib.util.find_spec("torch"):
        return
    with bench.scratch() as path:
        command = ("train-nnet", EMBEDDED, bench.train, bench.lang, bench.ali, path / "nnet")
        start = trisynth(*command, "--updates=10").seconds
        ours, theirs = (
            trisynth(*command, f"--updates={10 + _UPDATES}", f"--precision={name}").seconds - start
            for name in ("auto", "float32")
        )
    yield Row(f"{_UPDATES} updates of the network", ours, "the same in float32", theirs)


PARTS = {
    "fit": _fit,
    "tracker": _tracker,
    "synthesis": _synthesis,
    "training": _training,
    "pseudo": _pseudo,
    "start": _start,
    "precision": _precision,
}
