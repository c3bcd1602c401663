"""What an engine can do. Both engines read and write Kaldi's own files, so callers cannot tell them apart."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from steps_py.libs.chain.schedule import Phases
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import NbestLists
from steps_py.libs.decoding.recognition import Recognition
from steps_py.libs.hmm.health import AlignmentHealth
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import USUAL_FRAME_SHIFT, DataDir
from utils_py.data.tables import read_table
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import encoder_config
from utils_py.feat.record import FeatureRecord
from utils_py.feat.stored import num_frames, with_checked_features, with_synthetic_share
from utils_py.io.fst import Fst
from utils_py.lang.langdir import UNITS, Lang
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import group, option

# Alignments are split into this many jobs whatever --nj is, so that results do not depend on it.
SPLITS = 4
# An update of a network sees this many chunks of this many frames.
CHUNKS = 12
CHUNK_FRAMES = 168
# The frames for each output of an embedded network.
USUAL_STRIDE = 3
# A comparison with --quick trains for this share of its updates.
QUICK_SHARE = 0.7
# The usual share of synthetic speech in a network's batches. On an encoder's features, that much does harm.
SYNTHETIC_SHARE = 0.8
ENCODER_SHARE = 0.5
_USUAL_SHARES = f"else {SYNTHETIC_SHARE}, or {ENCODER_SHARE} on an encoder's features"

# The options of train-mono, train-tri and train-nnet that the Kaldi engine takes only at their defaults.
EMBEDDED_ONLY = frozenset(
    {
        "untied",
        "start-ali",
        "prior-frames",
        "seed",
        "objective",
        "quick",
        "word-ends",
        "networks",
        "frame-subsampling-factor",
        "precision",
        "separate-norm",
        "frequency-mask",
        "time-mask",
    }
)

# What a tree may ask about: the number of phones in its window, and the place of the phone itself.
CONTEXTS = {"triphone": (3, 1), "left": (2, 1), "right": (2, 0), "none": (1, 0), "quinphone": (5, 2)}

# The words, or the phones, of each utterance.
Transcripts = dict[str, list[str]]


@dataclass(frozen=True)
class EngineOptions:
    """Which engine does the work, and in how many jobs."""

    engine: str = option("auto", "auto is kaldi if KALDI_ROOT is set", choices=("auto", "kaldi", "embedded"))
    jobs: JobOptions = group(JobOptions)

    @property
    def name(self) -> str:
        """The engine that runs: kaldi or embedded."""
        if self.engine != "auto":
            return self.engine
        return "kaldi" if os.environ.get("KALDI_ROOT") else "embedded"


@dataclass(frozen=True)
class MonoOptions:
    """The options of train-mono."""

    gaussians: int = option(1000, "total number of Gaussians", minimum=1, maximum=1e6, main=True)
    iterations: int | None = option(None, "passes over the data; else 60, or 40 with Kaldi", minimum=2, maximum=1000)
    norm_vars: bool = option(False, "CMVN scales the features too, here and in every model trained from this one")
    untied: bool = option(False, "give each biphone or diphone of the lang dir states of its own (embedded engine)")
    start_ali: Path | None = option(None, "alignments to start from, instead of flat (embedded engine)", "model")

    @property
    def needs_embedded(self) -> bool:
        return self.untied or bool(self.start_ali)


@dataclass(frozen=True)
class TriOptions:
    """The options of train-tri."""

    features: str = option(
        "deltas",
        "what the model sees; semitied is deltas with MLLT, and sat needs Kaldi",
        choices=("deltas", "semitied", "lda-mllt", "sat"),
        main=True,
    )
    context: str = option(
        "auto", "the neighbours that the tree asks about; auto follows the lang dir", choices=("auto", *CONTEXTS)
    )
    leaves: int = option(300, "most tied states", minimum=1, maximum=1e5, main=True)
    gaussians: int = option(2000, "total number of Gaussians", minimum=1, maximum=1e6, main=True)
    iterations: int = option(35, "passes over the data", minimum=2, maximum=1000)
    splice: int = option(3, "frames on each side that LDA sees", minimum=0, maximum=20)
    lda_dim: int = option(40, "dimension after LDA", minimum=1)
    pool: bool = option(False, "train on synthetic speech as if it were real, without the next two")
    tree_share: float = option(0.5, "largest share of synthetic speech in building the tree", minimum=0, maximum=1)
    prior_frames: float = option(
        60.0, "most frames of synthetic speech that count towards each state (embedded engine)", minimum=0
    )
    seed: int = option(0, "seed of the splitting of Gaussians (embedded engine)", minimum=0)

    def check(self) -> None:
        """Refuse options that the others would make idle."""
        usual = TriOptions()
        if self.features != "lda-mllt" and (self.splice, self.lda_dim) != (usual.splice, usual.lda_dim):
            raise TrisynthError("--splice and --lda-dim are for --features lda-mllt. Add that, or leave them out.")
        if self.pool and (self.tree_share, self.prior_frames) != (usual.tree_share, usual.prior_frames):
            raise TrisynthError("--pool puts no bound on synthetic speech. Leave out --tree-share and --prior-frames.")

    def window(self, lang: Lang) -> tuple[int, int]:
        """The tree's context width and central position."""
        if lang.units != "triphone" and self.context != "auto":
            raise TrisynthError(
                f"{lang.path}: is for {lang.units}s, which have their own context. Leave --context out."
            )
        return CONTEXTS.get(self.context, UNITS[lang.units])


def _share_for(data_dir: Path, given: float | None) -> float:
    """The share of synthetic speech that was given, or else the usual one for the features of a data dir."""
    if given is not None:
        return given
    return ENCODER_SHARE if encoder_config(data_dir) else SYNTHETIC_SHARE


@dataclass(frozen=True)
class MixOptions:
    """How much synthetic speech a network sees, and when."""

    synthetic_share: float | None = option(
        None, f"largest share of synthetic speech in a batch; {_USUAL_SHARES}", minimum=0, maximum=1
    )
    last_phase: float = option(
        0.2, "share of the updates, at the end, that get mostly real speech", minimum=0, maximum=1
    )
    last_share: float = option(0.25, "largest share of synthetic speech in that phase", minimum=0, maximum=1)
    separate_norm: bool = option(False, "synthetic speech has batch statistics of its own (embedded engine)")

    @property
    def share(self) -> float:
        """The --synthetic-share, or the usual one if that is not given."""
        return SYNTHETIC_SHARE if self.synthetic_share is None else self.synthetic_share

    def for_features(self, data_dir: Path) -> MixOptions:
        """These options, with a share that suits the features of a data dir if none was given."""
        return replace(self, synthetic_share=_share_for(data_dir, self.synthetic_share))


@dataclass(frozen=True)
class MaskOptions:
    """The widths of SpecAugment's masks (Park et al. 2019). At 0 there is none."""

    frequency_mask: int = option(0, "SpecAugment: most mel channels in each of two masks", minimum=0, maximum=512)
    time_mask: int = option(
        0, "SpecAugment: most frames in each of two masks of a chunk", minimum=0, maximum=CHUNK_FRAMES
    )


@dataclass(frozen=True)
class NnetOptions:
    """The options of train-nnet."""

    objective: str = option(
        "hybrid", "what is predicted: tied states, or phones by CTC", choices=("hybrid", "ctc"), main=True
    )
    updates: int = option(
        4000, f"updates of {CHUNKS * CHUNK_FRAMES} frames each, however much data there is", minimum=10, main=True
    )
    epochs: int | None = option(
        None, "instead of --updates: this many times the frames of the data", minimum=1, maximum=1e4
    )
    hidden_dim: int = option(128, "units in each layer", minimum=8, maximum=8192, main=True)
    layers: int = option(5, "hidden layers", minimum=1, maximum=20, main=True)
    quick: bool = option(
        False, "learn faster, so that 70% of the updates do nearly as well (embedded engine)", main=True
    )
    frame_subsampling_factor: int = option(
        USUAL_STRIDE, "frames for each output; 2 gives 50 outputs a second (embedded engine)", minimum=2, maximum=3
    )
    networks: int = option(1, "networks to train, whose outputs are averaged (embedded engine)", minimum=1, maximum=20)
    word_ends: bool = option(False, "with CTC, also predict where each word ends")
    precision: str = option(
        "auto", "auto is bfloat16 where that is faster (embedded engine)", choices=("auto", "float32")
    )
    mix: MixOptions = group(MixOptions, "Synthetic speech")
    masks: MaskOptions = group(MaskOptions, "Masks")
    seed: int = option(0, "seed of the initial weights and the batches (embedded engine)", minimum=0)

    @property
    def needs_embedded(self) -> bool:
        """Whether these ask for a way of training that nnet2 lacks. A seed or a precision chooses no engine."""
        has_other_form = self.objective == "ctc" or self.networks > 1 or self.frame_subsampling_factor != USUAL_STRIDE
        return has_other_form or self.masks != MaskOptions() or self.quick or self.mix.separate_norm

    def for_data(self, data: DataDir) -> NnetOptions:
        """These options, with any --epochs turned into updates."""
        if not self.epochs:
            return self
        frames = self.epochs * sum(num_frames(data, utterance) for utterance in data.utterances)
        return replace(self, updates=math.ceil(frames / (CHUNKS * CHUNK_FRAMES)))


@dataclass(frozen=True)
class ChainOptions:
    """The options of train-chain."""

    updates: int = option(
        4000, f"updates of {CHUNKS * CHUNK_FRAMES} frames each, however much data there is", minimum=10, main=True
    )
    hidden_dim: int | None = option(None, "units in each layer; else by the hours of speech", minimum=32, maximum=8192)
    layers: int = option(5, "factorised layers", minimum=2, maximum=30)
    leaves: int | None = option(None, "most tied states; else by the hours of speech", minimum=1, maximum=1e5)
    specaugment: bool = option(False, "mask the input with Kaldi's SpecAugment layer")
    online_cmvn: bool = option(False, "normalise each utterance as it comes, as Vosk does, and not by its speaker")
    synthetic_share: float | None = option(
        None, f"largest share of synthetic speech; {_USUAL_SHARES}", minimum=0, maximum=1, main=True
    )
    last_phase: float = option(
        Phases.last_phase, "share of the updates, at the end, with mostly real speech", minimum=0, maximum=1
    )
    last_share: float = option(
        Phases.last_share, "largest share of synthetic speech in that phase", minimum=0, maximum=1
    )
    gpu: bool = option(False, "train on a GPU, with a Kaldi that was built for CUDA", main=True)
    seed: int = option(0, "seed of the initial weights and the examples", minimum=0)

    @property
    def share(self) -> float:
        """The --synthetic-share, or the usual one if that is not given."""
        return SYNTHETIC_SHARE if self.synthetic_share is None else self.synthetic_share

    def for_features(self, data_dir: Path) -> ChainOptions:
        """These options, with a share that suits the features of a data dir if none was given."""
        return replace(self, synthetic_share=_share_for(data_dir, self.synthetic_share))


@dataclass(frozen=True)
class TrainingData:
    """A transcribed data dir whose features have been checked, with its lang dir."""

    data: DataDir
    lang: Lang
    skips: Skips
    # What a model that is trained on the data records of its features.
    features: FeatureRecord

    @classmethod
    def open(cls, data_dir: Path, lang_dir: Path, jobs: Jobs, text: Path | None = None) -> TrainingData:
        """Read and check both dirs. The transcripts in any `text` replace the data dir's own."""
        skips = Skips()
        data = DataDir.read(data_dir, need=["feats.scp"] if text else ["feats.scp", "text"])
        if text:
            data = data.with_tables({"text": read_table(text, "text")})
        data = with_checked_features(data, skips, jobs)
        lang = Lang.read(lang_dir)
        lang.check_text(data)
        return cls(data, lang, skips, FeatureRecord.of(data))

    @property
    def seconds_per_frame(self) -> float:
        return self.data.frame_shift or USUAL_FRAME_SHIFT

    def split(self, utterances: Iterable[str]) -> tuple[list[str], list[str]]:
        """The real utterances and the synthetic ones. Where none is real, all have to count as real."""
        marked = self.data.synthetic
        real: list[str] = []
        synthetic: list[str] = []
        for utterance in utterances:
            (synthetic if utterance in marked else real).append(utterance)
        return (real, synthetic) if real else (synthetic, [])

    def mixed(self, share: float) -> TrainingData:
        """This data, with its synthetic speech cut to this share. Data that is all of one kind stays as it is."""
        _, synthetic = self.split(self.data.utterances)
        return replace(self, data=with_synthetic_share(self.data, share)) if synthetic else self

    def read_alignments(self, path: Path) -> tuple[AliDir, Mapping[str, np.ndarray]]:
        """An alignment dir and its alignments of this data, checked against the features and the phones."""
        source = AliDir.read(path)
        self.lang.check_model(path, source.transitions.topology)
        return source, source.for_data(self.data, self.skips)


class Recogniser(Protocol):
    """An acoustic model and a language model, ready to decode."""

    @property
    def kind(self) -> str:
        """The kind of acoustic scores, which sets the usual weights: gmm, hybrid, nnet2, ctc or chain."""

    def transcribe(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Transcripts:
        """The best words for every utterance, at this weight of the graph against the acoustics.

        The words are the lang dir's, so subwords are not joined. Each adds `penalty` to the graph's cost.
        """

    def recognise(self, data: DataDir, lm_weight: float, penalty: float = 0.0) -> Iterable[Recognition]:
        """The best words and the phone posteriors of each utterance, in the order of the data dir."""

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> NbestLists:
        """Up to `count` different word sequences each, at the graph's cost plus the acoustic one over the weight."""


@runtime_checkable
class PortableRecogniser(Protocol):
    """A Recogniser that can be run without its engine, by ONNX Runtime and a search of one FST."""

    def network(self) -> bytes:
        """An ONNX model. From `features` after CMVN, (frames, dim), it gives `scores` and a Recognition's `posteriors`.

        `scores` are (steps, columns), where a step is one frame or several.
        """

    def decoding_graph(self, penalty: float) -> Fst:
        """An input label is a column of the scores plus one, and an output label is a word of the lang dir."""


class Engine(Protocol):
    """Each method fills the output dir that the engine was opened for."""

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        """Write a monophone GMM and its last alignments, as steps/train_mono.sh does."""

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        """Write a tree, a GMM for its tied states and their last alignments, starting from those in `ali_dir`."""

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        """Write a network that is trained on the alignments in `ali_dir`."""

    def train_chain(self, train: TrainingData, ali_dir: Path, options: ChainOptions) -> None:
        """Write a chain model and its tree, trained on the alignments in `ali_dir`. Only Kaldi can."""

    def align(self, train: TrainingData, model_dir: Path) -> AlignmentHealth:
        """Write an alignment dir, with a copy of the GMM in `model_dir`, and say how sound the alignments look."""

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        """Build the decoding graph for a model. This writes nothing."""
