"""The embedded engine: from dirs on disk to the numerical code, and back."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.engine.embedded import training
from steps_py.libs.engine.embedded.adaptation import speaker_transform
from steps_py.libs.engine.embedded.aligner import Aligner
from steps_py.libs.engine.embedded.recogniser import GmmRecogniser, NetworkRecogniser, normalised_features
from steps_py.libs.engine.lm import LanguageModel
from steps_py.libs.engine.protocol import (
    NETWORK_FILE,
    SPLITS,
    MonoOptions,
    NnetOptions,
    Recogniser,
    TrainingData,
    TriOptions,
)
from steps_py.libs.trajectory.channels import ChannelMap
from utils_py.alidir import write_split_alignments
from utils_py.archive import write_object
from utils_py.datadir import DataDir
from utils_py.errors import TrisynthError, import_extra
from utils_py.featconf import find_config
from utils_py.features import speaker_stats
from utils_py.jobs import Jobs
from utils_py.modeldir import GmmHmm, copy_model, read_tree
from utils_py.pipeline import Pipeline, transform


@dataclass(frozen=True)
class EmbeddedEngine:
    jobs: Jobs
    out: Path

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        pipeline = Pipeline()
        self._write_gmm(train, *training.train_mono(_corpus(train, pipeline), pipeline, options, self.jobs))

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        if options.features == "sat":
            raise TrisynthError(
                "--features sat needs stock Kaldi. Set KALDI_ROOT and use --engine kaldi, or choose lda-mllt."
            )
        source, alignments = train.read_alignments(ali_dir)
        pipeline = Pipeline.read(ali_dir)
        corpus = _corpus(train, pipeline)
        self._write_gmm(
            train, *training.train_tri(corpus, pipeline, source.transitions, alignments, options, self.jobs)
        )

    def _write_gmm(self, train: TrainingData, model: GmmHmm, alignments: training.Alignments) -> None:
        model.write(self.out, train.lang)
        pdfs = model.transitions.ids.pdf[np.concatenate(list(alignments.values()))]
        counts = np.bincount(pdfs, minlength=model.tree.num_pdfs)
        write_object(self.out / "final.occs", lambda writer: writer.array(counts))
        self._write_alignments(train, alignments, {})

    def _write_alignments(
        self, train: TrainingData, alignments: training.Alignments, transforms: Mapping[str, np.ndarray]
    ) -> None:
        for utterance in train.data.utt2spk.keys() - alignments.keys():
            train.skips.add(utterance, "no path through the transcript")
        write_split_alignments(self.out, train.data, alignments, transforms, SPLITS)

    def align(self, train: TrainingData, model_dir: Path) -> None:
        model = GmmHmm.read(model_dir, train.lang)
        model.check_features(train.data, model_dir)
        corpus = _corpus(train, model.pipeline)
        features, graphs = corpus.expanded(model.pipeline), corpus.graphs(model)
        first_pass = Aligner(model.transitions, model.unadapted or model.gmms)
        alignments = training.align_all(first_pass, graphs, features, self.jobs)
        transforms = {}
        if model.unadapted is not None:
            for speaker, utterances in train.data.spk2utt.items():
                pairs = [(features[utterance], alignments.get(utterance)) for utterance in utterances]
                transforms[speaker] = speaker_transform(model, train.lang, pairs)
                features.update({u: transform(features[u], transforms[speaker]) for u in utterances})
            alignments = training.align_all(Aligner(model.transitions, model.gmms), graphs, features, self.jobs)
        copy_model(model_dir, self.out)
        self._write_alignments(train, alignments, transforms)

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        import_extra("torch")
        from steps_py.libs.engine.embedded.nnet import train_hybrid

        source, alignments = train.read_alignments(ali_dir)
        tree = read_tree(ali_dir, source.transitions)
        # The network sees the frames around each one, so it needs neither deltas nor LDA.
        gmm = Pipeline.read(ali_dir)
        pipeline = Pipeline(gmm.norm_means, gmm.norm_vars, gmm.skip_dims, delta_order=0)
        features = normalised_features(train.data, pipeline)
        ids, names = source.transitions.ids, sorted(set(train.lang.base.values()))
        phones = [0, *(names.index(train.lang.base[phone]) for phone in ids.phone[1:].tolist())]
        labels = [np.column_stack([ids.pdf[own], np.take(phones, own)]) for own in alignments.values()]
        inputs = [features[utterance] for utterance in alignments]
        # Made-up speech is skewed on purpose, so the priors come from the real speech.
        origins = train.data.tables.get("utt2origin", {})
        real = [own for utterance, own in alignments.items() if origins.get(utterance, "real") == "real"]
        counts = np.bincount(ids.pdf[np.concatenate(real or list(alignments.values()))], minlength=tree.num_pdfs)
        train_hybrid(inputs, labels, counts, _emphasis(train.data), options).write(self.out / NETWORK_FILE)
        pipeline.write(self.out)
        write_object(self.out / "final.mdl", source.transitions.write)
        write_object(self.out / "tree", tree.write)
        shutil.copyfile(train.lang.path / "phones.txt", self.out / "phones.txt")

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        if (model_dir / NETWORK_FILE).is_file():
            return NetworkRecogniser(model_dir, lm, self.jobs)
        return GmmRecogniser(model_dir, lm, self.jobs)


def _corpus(train: TrainingData, pipeline: Pipeline) -> training.Corpus:
    words = {utterance: train.data.words(utterance) for utterance in train.data.utterances}
    return training.Corpus(train.lang, words, normalised_features(train.data, pipeline))


def _emphasis(data: DataDir) -> np.ndarray:
    """How much each column should weigh in a network's input.

    Cepstra weigh as they do in the log mel spectrum. Made equal, the high ones, which are mostly noise,
    get learnt by heart.
    """
    stats = np.sum(list(speaker_stats(data).values()), axis=0)
    _, deviation = Pipeline(norm_vars=True).offset_and_scale(stats)
    emphasis = np.ones(len(deviation))
    try:
        config = find_config(data.path, len(deviation), allow_deltas=True)
    except TrisynthError:
        return emphasis
    if config.kind == "mfcc":
        columns, lengths = ChannelMap(config).spectral_gains()
        spectral = deviation[columns] / lengths
        emphasis[columns] = spectral / np.exp(np.log(spectral).mean())
    return emphasis
