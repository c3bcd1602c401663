"""Each piece of work beside its peer."""

from __future__ import annotations

import importlib.util
import shutil
import statistics
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from local.benchmark import decoding, encoding, peers
from local.benchmark.bench import EMBEDDED, SECONDS_AN_HOUR, Bench, hours_of
from local.benchmark.timing import Comparison, time_call, time_command, trisynth
from steps_py.libs.context.diphones import cut_diphones
from steps_py.libs.engine.protocol import QUICK_SHARE, NnetOptions
from steps_py.libs.pseudo.labeller import PseudoLabeller, word_counts
from steps_py.libs.pseudo.sampler import Sampler, SamplerOptions
from steps_py.libs.scoring.scores import Score, Tuning
from steps_py.libs.trajectory.fit import fit_pieces
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import log
from utils_py.feat.stored import load_features
from utils_py.model.modeldir import GmmHmm

# The features that the three-piece fit is timed on: log mel channels at twice the frame rate of the alignments.
_FIT_CHANNELS = 26
_FIT_FRAME_SHIFT_MS = 5
# Synthesis and its peers start from this much speech at most.
_SOURCE_MINUTES = 30
# Speed perturbation has a dose of 2. At this one, start-up counts for less, as it does at the usual dose.
_LARGE_DOSE = 8
_START_UP_REPEATS = 21
_NETWORK_SEEDS = 2


def _median_start_up(measure: Callable[[], float]) -> float:
    return statistics.median(measure() for _ in range(_START_UP_REPEATS))


def _compare_fit(bench: Bench) -> Iterator[Comparison]:
    corpus = AlignedCorpus.open(bench.train, bench.lang, bench.ali)
    features = []
    segmentations = []
    with bench.scratch() as scratch:
        conf = scratch / "fbank.conf"
        conf.write_text(f"--num-mel-bins={_FIT_CHANNELS}\n--frame-shift={_FIT_FRAME_SHIFT_MS}\n")
        trisynth("make-feats", f"--feat-config={conf}", bench.train, scratch / "fbank")
        data = DataDir.read(scratch / "fbank")
        for utterance, segmentation in corpus.segmentations.items():
            lengths = 2 * segmentation.lengths
            features.append(np.resize(load_features(data, utterance), (lengths.sum(), _FIT_CHANNELS)))
            segmentations.append(Segmentation(segmentation.phones, lengths))
    diphones = cut_diphones(segmentations, corpus.lang.speech_phones, _FIT_FRAME_SHIFT_MS / 1000)
    frames = np.concatenate(features)  # (frames of the corpus, channels)
    ours = min(time_call(lambda: fit_pieces(frames, diphones.starts, diphones.lengths)) for _ in range(3))
    theirs = peers.kaldi_absence(need_scripts=False) or peers.kaldi_mfcc_seconds(bench)
    work = f"The three-piece fit, {_FIT_CHANNELS} channels at {_FIT_FRAME_SHIFT_MS} ms"
    yield Comparison(work, ours, "`compute-mfcc-feats`", theirs)


def _compare_tracker(bench: Bench) -> Iterator[Comparison]:
    with bench.scratch() as scratch:
        # Two outputs, since a command whose output is up to date does nothing.
        ours = min(trisynth("track-formants", bench.train, scratch / name).seconds for name in ("first", "second"))
    yield Comparison("`track-formants`", ours, "real time", SECONDS_AN_HOUR * hours_of(bench.train))


def _compare_synthesis(bench: Bench) -> Iterator[Comparison]:
    with bench.scratch() as scratch:
        source = scratch / "source"
        ali = scratch / "source_ali"
        # A little under the whole of a small corpus, so that there is enough to choose from.
        minutes = min(_SOURCE_MINUTES, 59 * hours_of(bench.train))
        trisynth("subset", f"--minutes={minutes}", f"--ali={bench.ali}", f"--out-ali={ali}", bench.train, source)
        kaldi_absence = peers.kaldi_absence() or peers.sox_absence()
        kaldi = kaldi_absence or min(peers.kaldi_seconds_an_hour(bench, source) for _ in range(2))
        lhotse = peers.lhotse_absence() or min(peers.lhotse_seconds_an_hour(bench, source) for _ in range(2))
        for audio in (False, True):
            for generator in ("splice", "trajectory"):
                ours = min(_synthesis_seconds_an_hour(bench, source, ali, generator, audio) for _ in range(2))
                work = f"An hour by {generator}, with audio" if audio else f"An hour by {generator}"
                yield Comparison(work, ours, "Kaldi's speed perturbation", kaldi)
                if audio:
                    yield Comparison(work, ours, "lhotse's `perturb_speed`", lhotse)
            ours = _synthesis_seconds_an_hour(bench, source, ali, "splice", audio, _LARGE_DOSE)
            work = f"An hour by splice{', with audio' if audio else ''}, at a dose of {_LARGE_DOSE}"
            yield Comparison(work, ours, "Kaldi's speed perturbation", kaldi)


def _synthesis_seconds_an_hour(
    bench: Bench, source: Path, ali: Path, generator: str, audio: bool, dose: int = 2
) -> float:
    out = source.with_name("new")
    out_ali = source.with_name("ali")
    options = (f"--generator={generator}", "--plan=text", f"--audio={audio}", f"--out-ali={out_ali}", f"--dose={dose}")
    cost = trisynth("synthesise", *options, source, bench.lang, ali, out)
    hours = hours_of(out)
    shutil.rmtree(out)
    return cost.seconds / hours


def _compare_training(bench: Bench) -> Iterator[Comparison]:
    with bench.scratch() as scratch:
        ours = bench.train_gmms(scratch, jobs=1)
        theirs = peers.kaldi_absence() or peers.kaldi_training_seconds(bench, scratch / "kaldi")
        peer = "`train_mono.sh`, `train_deltas.sh`"
        if not isinstance(theirs, str):
            peer += f" (test PER {_phone_error_rate(bench, scratch / 'kaldi'):.2f})"
        work = f"Monophones and triphones (test PER {_phone_error_rate(bench, scratch / 'tri'):.2f})"
        yield Comparison(work, ours, peer, theirs)


def _phone_error_rate(bench: Bench, model: Path) -> float:
    score_dir = model.with_name("score")
    inputs = (bench.dev, bench.work / "test", bench.work / "lm", model)
    trisynth("score", EMBEDDED, *bench.lexicon_option, *inputs, score_dir)
    return Score.read(score_dir).test.rate


def _compare_pseudo(bench: Bench) -> Iterator[Comparison]:
    corpus = AlignedCorpus.open(bench.train, bench.lang, bench.ali)
    model = GmmHmm.read(bench.ali, corpus.lang)
    labeller = PseudoLabeller(model, corpus.lang, word_counts(corpus.data, corpus.lang), 1.0)
    # This compiles the loops and builds the graph.
    (warm_up,) = Sampler.fit(corpus.data, model.pipeline, SamplerOptions(utterances=1)).pool(range(1))
    labeller.label(model.pipeline.expand(warm_up))

    sampler = Sampler.fit(corpus.data, model.pipeline, SamplerOptions())
    pool: list[np.ndarray] = []
    ours = time_call(lambda: pool.extend(sampler.pool(range(sampler.options.shuffle_pool))))
    theirs = time_call(lambda: [labeller.label(model.pipeline.expand(frames)) for frames in pool])
    yield Comparison("Sampling and shuffling 300 × 400 frames", ours, "decoding them", theirs)


def _compare_start_up(bench: Bench) -> Iterator[Comparison]:
    peer = '`python -c "import numpy"`'
    theirs = _median_start_up(lambda: time_command(sys.executable, "-c", "import numpy").seconds)
    help_seconds = _median_start_up(lambda: trisynth("--help").seconds)
    yield Comparison("`trisynth --help`", help_seconds, peer, theirs)
    validate_seconds = _median_start_up(lambda: trisynth("validate", bench.train).seconds)
    yield Comparison("`trisynth validate`", validate_seconds, peer, theirs)


def _compare_network(bench: Bench) -> Iterator[Comparison]:
    """CTC on the training set with spliced speech. The two ways take turns, since a machine's speed drifts."""
    if not importlib.util.find_spec("torch"):
        return
    ways = ((f"--updates={round(QUICK_SHARE * NnetOptions().updates)}", "--quick=true"), ("--quick=false",))
    seconds = np.zeros((_NETWORK_SEEDS, len(ways)))
    rates = np.zeros_like(seconds)
    with bench.scratch() as scratch:
        train, dev, data, ali = (scratch / name for name in ("train", "dev", "data", "ali"))
        for source, hires in ((bench.train, train), (bench.dev, dev)):
            trisynth("make-feats", f"--like={bench.train}", "--hires=true", source, hires)
        trisynth("augment", "--for-network", "--audio=false", f"--out-ali={ali}", train, bench.lang, bench.ali, data)
        command = ("train-nnet", EMBEDDED, "--objective=ctc", data, bench.lang, ali, scratch / "nnet")
        for seed, way in np.ndindex(seconds.shape):
            seconds[seed, way] = trisynth(*command, *ways[way], f"--seed={seed}").seconds
            trisynth("tune", *bench.lexicon_option, dev, bench.work / "lm", scratch / "nnet", scratch / "tuned")
            rates[seed, way] = Tuning.read(scratch / "tuned").dev.rate
            log.info("dev PER %.2f with %s", rates[seed, way], " ".join(ways[way]))
    our_seconds, their_seconds = seconds.mean(axis=0)
    our_rate, their_rate = rates.mean(axis=0)
    peer = f"4,000 updates without it (dev PER {their_rate:.2f})"
    yield Comparison(f"A network with `--quick` (dev PER {our_rate:.2f})", our_seconds, peer, their_seconds)


# By their names in --parts.
PARTS: dict[str, Callable[[Bench], Iterator[Comparison]]] = {
    "fit": _compare_fit,
    "tracker": _compare_tracker,
    "synthesis": _compare_synthesis,
    "training": _compare_training,
    "pseudo": _compare_pseudo,
    "start": _compare_start_up,
    "network": _compare_network,
    "encoding": encoding.compare,
    "decoding": decoding.compare,
}
