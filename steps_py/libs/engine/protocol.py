"""What an engine can do. Both engines read and write Kaldi's own files, so callers cannot tell them apart."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import Lists
from utils_py.ali.alidir import AliDir
from utils_py.data.datadir import DataDir
from utils_py.data.tables import read_table
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.stored import num_frames, with_checked_features, with_synthetic_share
from utils_py.lang.langdir import UNITS, Lang
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import group, option

# Alignments are split into this many jobs whatever --nj is, so that results do not depend on it.
SPLITS = 4
# An update of a network sees this many chunks of this many frames.
CHUNKS, CHUNK_FRAMES = 12, 168
# The file that marks a model dir as holding the embedded engine's network.
NETWORK_FILE = "nnet.npz"

# What a tree may ask about: the number of phones in its window, and the place of the phone itself.
CONTEXTS = {"triphone": (3, 1), "left": (2, 1), "right": (2, 0), "none": (1, 0), "quinphone": (5, 2)}

Transcripts = dict[str, list[str]]


@dataclass(frozen=True)
class EngineOptions:
    engine: str = option("auto", "auto is kaldi if KALDI_ROOT is set", choices=("auto", "kaldi", "embedded"))
    jobs: JobOptions = group(JobOptions)

    @property
    def name(self) -> str:
        if self.engine != "auto":
            return self.engine
        return "kaldi" if os.environ.get("KALDI_ROOT") else "embedded"


@dataclass(frozen=True)
class MonoOptions:
    gaussians: int = option(1000, "total number of Gaussians", minimum=1, maximum=1e6)
    iterations: int | None = option(None, "passes over the data; else 60, or 40 with Kaldi", minimum=2, maximum=1000)
    norm_vars: bool = option(False, "CMVN scales the features too, here and in every model trained from this one")
    untied: bool = option(False, "give each biphone or diphone of the lang dir states of its own (embedded engine)")
    start_ali: Path | None = option(None, "alignments to start from, instead of flat (embedded engine)", "model")

    @property
    def needs_embedded(self) -> bool:
        return self.untied or bool(self.start_ali)


@dataclass(frozen=True)
class TriOptions:
    features: str = option(
        "deltas",
        "what the model sees; semitied is deltas with MLLT, and sat needs Kaldi",
        choices=("deltas", "semitied", "lda-mllt", "sat"),
    )
    context: str = option(
        "auto", "the neighbours that the tree asks about; auto follows the lang dir", choices=("auto", *CONTEXTS)
    )
    leaves: int = option(300, "most tied states", minimum=1, maximum=1e5)
    gaussians: int = option(2000, "total number of Gaussians", minimum=1, maximum=1e6)
    iterations: int = option(35, "passes over the data", minimum=2, maximum=1000)
    splice: int = option(3, "frames on each side that LDA sees", minimum=0, maximum=20)
    lda_dim: int = option(40, "dimension after LDA", minimum=1)
    pool: bool = option(False, "train on synthetic speech as if it were real, and ignore the next two")
    tree_share: float = option(0.5, "largest share of synthetic speech in building the tree", minimum=0, maximum=1)
    prior_frames: float = option(
        60.0, "most frames of synthetic speech that count towards each state (embedded engine)", minimum=0
    )
    seed: int = option(0, "seed of the splitting of Gaussians (embedded engine)", minimum=0)

    def window(self, lang: Lang) -> tuple[int, int]:
        if lang.units != "triphone" and self.context != "auto":
            raise TrisynthError(
                f"{lang.path}: is for {lang.units}s, which have their own context. Leave --context out."
            )
        return CONTEXTS.get(self.context, UNITS[lang.units])


@dataclass(frozen=True)
class MixOptions:
    synthetic_share: float = option(0.8, "largest share of synthetic speech in a batch", minimum=0, maximum=1)
    last_phase: float = option(
        0.2, "share of the updates, at the end, that get mostly real speech", minimum=0, maximum=1
    )
    last_share: float = option(0.25, "largest share of synthetic speech in that phase", minimum=0, maximum=1)


@dataclass(frozen=True)
class MaskOptions:
    frequency_mask: int = option(0, "SpecAugment: most mel channels in each of two masks", minimum=0, maximum=512)
    time_mask: int = option(
        0, "SpecAugment: most frames in each of two masks of a chunk", minimum=0, maximum=CHUNK_FRAMES
    )


@dataclass(frozen=True)
class NnetOptions:
    objective: str = option("hybrid", "what is predicted: tied states, or phones by CTC", choices=("hybrid", "ctc"))
    updates: int = option(
        4000, f"updates of {CHUNKS * CHUNK_FRAMES} frames each, however much data there is", minimum=10
    )
    epochs: int | None = option(
        None, "instead of --updates: this many times the frames of the data", minimum=1, maximum=1e4
    )
    hidden_dim: int = option(128, "units in each layer", minimum=8, maximum=8192)
    layers: int = option(5, "hidden layers", minimum=1, maximum=20)
    precision: str = option(
        "auto", "auto is bfloat16 where that is faster (embedded engine)", choices=("auto", "float32")
    )
    mix: MixOptions = group(MixOptions)
    masks: MaskOptions = group(MaskOptions)
    seed: int = option(0, "seed of the initial weights and the batches (embedded engine)", minimum=0)

    @property
    def needs_embedded(self) -> bool:
        return self.objective == "ctc" or self.masks != MaskOptions()

    def for_data(self, data: DataDir) -> NnetOptions:
        """With any --epochs turned into updates."""
        frames = (self.epochs or 0) * sum(num_frames(data, utterance) for utterance in data.utterances)
        return replace(self, updates=-(-frames // (CHUNKS * CHUNK_FRAMES))) if frames else self


@dataclass(frozen=True)
class TrainingData:
    data: DataDir
    lang: Lang
    skips: Skips

    @classmethod
    def open(cls, data_dir: Path, lang_dir: Path, jobs: Jobs, text: Path | None = None) -> TrainingData:
        """`text` has other transcripts than the data dir's own."""
        skips, data = Skips(), DataDir.read(data_dir, need=["feats.scp", *["text"] * (text is None)])
        data = with_checked_features(
            data.with_tables({"text": read_table(text, "text")}) if text else data, skips, jobs
        )
        lang = Lang.read(lang_dir)
        lang.check_text(data)
        return cls(data, lang, skips)

    def split(self, utterances: Iterable[str]) -> tuple[list[str], list[str]]:
        """The real ones and the synthetic ones. Where none is real, all have to count as real."""
        synthetic, everything = self.data.synthetic, list(utterances)
        real = [utterance for utterance in everything if utterance not in synthetic]
        return (real, [utterance for utterance in everything if utterance in synthetic]) if real else (everything, [])

    def mixed(self, share: float) -> TrainingData:
        """With synthetic speech cut to this share. Data that is all of one kind stays as it is."""
        return (
            replace(self, data=with_synthetic_share(self.data, share)) if self.split(self.data.utterances)[1] else self
        )

    def read_alignments(self, path: Path) -> tuple[AliDir, Mapping[str, np.ndarray]]:
        """An alignment dir and its alignments of this data, checked against the features and the phones."""
        source = AliDir.read(path)
        self.lang.check_model(path, source.transitions.topology)
        return source, source.for_data(self.data, self.skips)


class Recogniser(Protocol):
    @property
    def kind(self) -> str:
        """One of gmm, hybrid and ctc."""

    def transcribe(self, data: DataDir, lm_weights: Sequence[float]) -> list[Transcripts]:
        """The best words for every utterance, at each weight of the graph against the acoustics."""

    def nbest(self, data: DataDir, lm_weight: float, count: int) -> Lists:
        """Up to `count` different word sequences each, at the graph's cost plus the acoustic one over the weight."""


class Engine(Protocol):
    """Each method fills the output dir that the engine was opened for."""

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None: ...

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None: ...

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None: ...

    def align(self, train: TrainingData, model_dir: Path) -> None: ...

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser: ...
