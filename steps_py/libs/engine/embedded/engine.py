"""The embedded engine: from dirs on disk to the numerical code, and back."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.word_ends import last_phones_of_words
from steps_py.libs.engine.embedded.gmm import training
from steps_py.libs.engine.embedded.nnet.egs import EgsStore, Example
from steps_py.libs.engine.embedded.nnet.inputs import input_shape
from steps_py.libs.engine.kinds import recogniser_class, write_records
from steps_py.libs.engine.protocol import (
    SPLITS,
    ChainOptions,
    MonoOptions,
    NnetOptions,
    Recogniser,
    TrainingData,
    TriOptions,
)
from steps_py.libs.hmm.corpus import Alignments, Corpus, align_corpus
from steps_py.libs.hmm.health import LONG_PHONE_SECONDS, AlignmentHealth
from utils_py.ali.alidir import write_split_alignments
from utils_py.ali.posteriors import POSTERIOR_FILE, SoftLabels, read_soft_labels
from utils_py.errors import TrisynthError, import_extra, log
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import num_frames
from utils_py.io.archive import write_object
from utils_py.io.lazy import DiskBackedDict
from utils_py.model.modeldir import NETWORK_FILE, GmmHmm, copy_model, read_tree
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs

# Further into an utterance, an even alignment strays so far from the speech that training does not recover.
_FLAT_START_SECONDS = 300


@dataclass(frozen=True)
class EmbeddedEngine:
    """An `Engine` that needs no Kaldi. It writes Kaldi's files into `out`, and its own working files into `scratch`."""

    jobs: Jobs
    out: Path
    scratch: Path

    def train_mono(self, train: TrainingData, options: MonoOptions) -> None:
        """Train monophones, from a flat start or from --start-ali: the counterpart of steps/train_mono.sh."""
        if not options.start_ali:
            train = _short_enough_for_flat_start(train)
        corpus = Corpus.of(train.data, train.lang)
        start = train.read_alignments(options.start_ali) if options.start_ali else None
        model, alignments = training.train_mono(corpus, start, options, self.jobs)
        health = AlignmentHealth.of_alignments(alignments, model.transitions, train.lang, train.seconds_per_frame)
        if health.is_collapsed:
            log.info("the start has collapsed: %s. Starting again, with a bound on durations", health)
            max_phone_frames = round(LONG_PHONE_SECONDS / train.seconds_per_frame)
            model, alignments = training.train_mono(corpus, start, options, self.jobs, max_phone_frames)
        self._write_gmm(train, model, alignments)

    def train_tri(self, train: TrainingData, ali_dir: Path, options: TriOptions) -> None:
        """Build a tree and train its states: the counterpart of steps/train_deltas.sh and steps/train_lda_mllt.sh.

        Without --pool, only the real utterances are realigned and have their alignments written.
        """
        if options.features == "sat":
            raise TrisynthError(
                "--features sat needs stock Kaldi. Set KALDI_ROOT and use --engine kaldi, or choose lda-mllt."
            )
        model, alignments = training.train_tri(train, ali_dir, options, self.jobs)
        self._write_gmm(train if options.pool else train.mixed(0), model, alignments)

    def train_chain(self, train: TrainingData, ali_dir: Path, options: ChainOptions) -> None:
        raise TrisynthError("chain models need Kaldi. Use --engine kaldi, or train-nnet for an embedded network.")

    def align(self, train: TrainingData, model_dir: Path) -> AlignmentHealth:
        """The counterpart of steps/align_si.sh or, for a speaker-adapted model, of steps/align_fmllr.sh."""
        model = GmmHmm.read(model_dir, train.lang)
        model.check_features(train.data, model_dir)
        alignments, transforms = align_corpus(Corpus.of(train.data, train.lang), model, self.jobs)
        copy_model(model_dir, self.out)
        self._write_alignments(train, alignments, transforms)
        return AlignmentHealth.of_alignments(alignments, model.transitions, train.lang, train.seconds_per_frame)

    def train_nnet(self, train: TrainingData, ali_dir: Path, options: NnetOptions) -> None:
        """Train a hybrid or a CTC network. It is written beside the tree and the transitions of `ali_dir`."""
        import_extra("torch")
        from steps_py.libs.engine.embedded.nnet.training import train_network

        source, alignments = train.read_alignments(ali_dir)
        tree = read_tree(ali_dir, source.transitions)
        # The network sees the frames around each one, so it needs neither deltas nor LDA.
        gmm_pipeline = Pipeline.read(ali_dir)
        pipeline = Pipeline(gmm_pipeline.norm_means, gmm_pipeline.norm_vars, gmm_pipeline.skip_dims, delta_order=0)
        phones = tuple(sorted(train.lang.speech_phones))
        soft = _read_soft_labels(ali_dir, alignments, tree.num_pdfs) if options.objective == "hybrid" else {}
        egs = _write_egs(train, pipeline, source.transitions, alignments, soft, options.word_ends, self.scratch / "egs")
        shape = input_shape(train.data, is_recogniser=options.word_ends)
        model = train_network(egs, tree.num_pdfs, phones, shape, options, self.jobs)

        model.write(self.out / NETWORK_FILE)
        write_records(self.out, options.objective, train.features)
        pipeline.write(self.out)
        write_object(self.out / "final.mdl", source.transitions.write)
        write_object(self.out / "tree", tree.write)
        shutil.copyfile(train.lang.path / "phones.txt", self.out / "phones.txt")

    def recogniser(self, model_dir: Path, lm: LanguageModel) -> Recogniser:
        """Open a GMM or an embedded network, and build its decoding graph."""
        return recogniser_class(model_dir, "embedded")(model_dir, lm, self.jobs)

    def _write_gmm(self, train: TrainingData, model: GmmHmm, alignments: Alignments) -> None:
        model.write(self.out, train.lang)
        write_records(self.out, "gmm", train.features)
        occupancies = model.count_pdfs(alignments.values())
        write_object(self.out / "final.occs", lambda writer: writer.array(occupancies))
        self._write_alignments(train, alignments, transforms={})

    def _write_alignments(
        self, train: TrainingData, alignments: Alignments, transforms: Mapping[str, np.ndarray]
    ) -> None:
        for utterance in train.data.utt2spk.keys() - alignments.keys():
            train.skips.add(utterance, "no path through the transcript")
        write_split_alignments(self.out, train.data, alignments, transforms, SPLITS, jobs=self.jobs)


def _short_enough_for_flat_start(train: TrainingData) -> TrainingData:
    """The data without its overlong utterances. It is refused if they leave too little."""
    data = train.data
    seconds = {utterance: num_frames(data, utterance) * train.seconds_per_frame for utterance in data.utterances}
    too_long = [utterance for utterance, length in seconds.items() if length > _FLAT_START_SECONDS]
    if not too_long:
        return train
    others = [utterance for utterance, length in seconds.items() if length <= _FLAT_START_SECONDS]
    if sum(seconds[utterance] for utterance in others) < _FLAT_START_SECONDS:
        raise TrisynthError(
            f"{data.path}: utterance {too_long[0]} is too long for a flat start: it lasts {seconds[too_long[0]]:.0f} "
            f"seconds, and the limit is {_FLAT_START_SECONDS}. Cut it into sentences with a segments file, or add "
            f"{_FLAT_START_SECONDS} seconds of shorter utterances, whose model can then align it."
        )
    for utterance in too_long:
        train.skips.add(utterance, f"over {_FLAT_START_SECONDS} seconds, which is too long for a flat start")
    return replace(train, data=data.subset(others))


def _read_soft_labels(ali_dir: Path, alignments: Alignments, num_pdfs: int) -> Mapping[str, SoftLabels]:
    labels = DiskBackedDict[str, SoftLabels]()
    for utterance, soft in read_soft_labels(ali_dir):
        if utterance not in alignments:
            continue
        if len(soft.pdfs) != len(alignments[utterance]) or soft.pdfs.max() >= num_pdfs:
            raise TrisynthError(
                f"{ali_dir / POSTERIOR_FILE}: utterance {utterance} does not fit its alignment or the tree. "
                "Run sample-pseudo again."
            )
        labels[utterance] = soft
    return labels


def _write_egs(
    train: TrainingData,
    pipeline: Pipeline,
    transitions: TransitionModel,
    alignments: Alignments,
    soft_labels: Mapping[str, SoftLabels],
    with_word_ends: bool,
    path: Path,
) -> EgsStore:
    """Store every aligned utterance at `path`."""
    corpus = Corpus.of(train.data, train.lang)

    def example(utterance: str) -> Example:
        alignment = alignments[utterance]
        phone_ids, lengths = transitions.phone_runs(alignment)
        phones = np.array([train.lang.phone_classes[phone] for phone in phone_ids.tolist()])
        return Example(
            features=corpus.normalised_features(utterance, pipeline),
            pdfs=transitions.ids.pdf[alignment],
            phones=phones,
            lengths=lengths,
            soft=soft_labels.get(utterance),
            ends_word=last_phones_of_words(phones, train.data.words(utterance), train.lang) if with_word_ends else None,
        )

    real, synthetic = train.split(alignments)
    phone_of_pdf = transitions.pdf_shares(train.lang.phone_classes).argmax(axis=1) if soft_labels else None
    return EgsStore(map(example, real), map(example, synthetic), path, phone_of_pdf)
