"""The embedded engine: from dirs on disk to the numerical code, and back."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.embedded.gmm import training
from steps_py.libs.engine.embedded.nnet.egs import EgsStore, Example
from steps_py.libs.engine.embedded.nnet.inputs import input_shape
from steps_py.libs.engine.embedded.recogniser import GmmRecogniser, NetworkRecogniser
from steps_py.libs.engine.protocol import (
    NETWORK_FILE,
    SPLITS,
    MonoOptions,
    NnetOptions,
    Recogniser,
    TrainingData,
    TriOptions,
)
from steps_py.libs.hmm.corpus import Alignments, Corpus, align_corpus, require_aligned
from utils_py.ali.alidir import write_split_alignments
from utils_py.errors import TrisynthError, import_extra
from utils_py.feat.pipeline import Pipeline
from utils_py.io.archive import write_object
from utils_py.io.lazy import part_of
from utils_py.model.modeldir import GmmHmm, copy_model, read_tree
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

# A GMM learns nothing more from synthetic speech beyond this share of the frames.
_MOST_HELP = 0.8


@dataclass(frozen=True)
class EmbeddedEngine:
    jobs: Jobs
    out: Path
    scratch: Path

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        corpus, pipeline, start = Corpus.of(train.data, train.lang), Pipeline(norm_vars=options.norm_vars), None
        if options.start_ali:
            source, alignments = train.read_alignments(options.start_ali)
            start = source.transitions, alignments
        self._write_gmm(train, *training.train_mono(corpus, pipeline, start, options, self.jobs))

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        if options.features == "sat":
            raise TrisynthError(
                "--features sat needs stock Kaldi. Set KALDI_ROOT and use --engine kaldi, or choose lda-mllt."
            )
        source, alignments = train.read_alignments(ali_dir)
        real = train if options.pool else train.mixed(0)
        helping = sorted(train.mixed(_MOST_HELP).data.utt2spk.keys() - real.data.utt2spk.keys())
        own, helpers = (
            part_of(alignments, filter(alignments.__contains__, names)) for names in (real.data.utterances, helping)
        )
        require_aligned(len(own))
        sources = training.Sources(Pipeline.read(ali_dir), source.transitions, real.data.utterances, own, helpers)
        self._write_gmm(real, *training.train_tri(Corpus.of(train.data, train.lang), sources, options, self.jobs))

    def _write_gmm(self, train: TrainingData, model: GmmHmm, alignments: Alignments) -> None:
        model.write(self.out, train.lang)
        counts = np.zeros(model.tree.num_pdfs, np.int64)
        for alignment in alignments.values():
            counts += np.bincount(model.transitions.ids.pdf[alignment], minlength=len(counts))
        write_object(self.out / "final.occs", lambda writer: writer.array(counts))
        self._write_alignments(train, alignments, {})

    def _write_alignments(
        self, train: TrainingData, alignments: Alignments, transforms: Mapping[str, np.ndarray]
    ) -> None:
        for utterance in train.data.utt2spk.keys() - alignments.keys():
            train.skips.add(utterance, "no path through the transcript")
        write_split_alignments(self.out, train.data, alignments, transforms, SPLITS)

    def align(self, train: TrainingData, model_dir: Path) -> None:
        model = GmmHmm.read(model_dir, train.lang)
        model.check_features(train.data, model_dir)
        alignments, transforms = align_corpus(Corpus.of(train.data, train.lang), model, self.jobs)
        copy_model(model_dir, self.out)
        self._write_alignments(train, alignments, transforms)

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        import_extra("torch")
        from steps_py.libs.engine.embedded.nnet.training import train_network

        source, alignments = train.read_alignments(ali_dir)
        tree = read_tree(ali_dir, source.transitions)
        # The network sees the frames around each one, so it needs neither deltas nor LDA.
        gmm = Pipeline.read(ali_dir)
        pipeline = Pipeline(gmm.norm_means, gmm.norm_vars, gmm.skip_dims, delta_order=0)
        phones = tuple(sorted(train.lang.speech_phones))
        egs = _egs(train, pipeline, source.transitions, alignments, phones, self.scratch / "tape")
        shape = input_shape(train.data, options.masks.frequency_mask > 0)
        train_network(egs, tree.num_pdfs, phones, shape, options).write(self.out / NETWORK_FILE)
        pipeline.write(self.out)
        write_object(self.out / "final.mdl", source.transitions.write)
        write_object(self.out / "tree", tree.write)
        shutil.copyfile(train.lang.path / "phones.txt", self.out / "phones.txt")

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        if (model_dir / NETWORK_FILE).is_file():
            return NetworkRecogniser(model_dir, lm, self.jobs)
        return GmmRecogniser(model_dir, lm, self.jobs)


def _egs(
    train: TrainingData,
    pipeline: Pipeline,
    transitions: TransitionModel,
    alignments: Alignments,
    phones: tuple[str, ...],
    path: Path,
) -> EgsStore:
    corpus, numbers = Corpus.of(train.data, train.lang), {name: n for n, name in enumerate(phones, 1)}

    def example(utterance: str) -> Example:
        spoken, lengths = transitions.phone_runs(alignment := alignments[utterance])
        labels = np.array([numbers.get(name, 0) for name in train.lang.spell(spoken.tolist())])
        return Example(corpus.normalised(utterance, pipeline), transitions.ids.pdf[alignment], labels, lengths)

    real, synthetic = train.split(alignments)
    return EgsStore(map(example, real), map(example, synthetic), path)
