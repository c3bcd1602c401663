"""Viterbi training of monophone and tied-triphone GMMs."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from steps_py.libs.engine.embedded import clustering, estimate
from steps_py.libs.engine.embedded.aligner import Aligner, Graph, transcript_graph
from steps_py.libs.engine.embedded.hmm import EXIT, ContextHmms
from steps_py.libs.engine.embedded.transforms import estimate_lda, estimate_mllt
from steps_py.libs.engine.protocol import MonoOptions, TriOptions
from utils_py.errors import TrisynthError, log
from utils_py.features import synthetic_weight
from utils_py.gmm import DiagGmm, GmmSet, quadratic_terms
from utils_py.jobs import Jobs, progress, seeded
from utils_py.lang import Lang
from utils_py.modeldir import GmmHmm
from utils_py.pipeline import Pipeline
from utils_py.transitions import TransitionModel

Alignments = dict[str, np.ndarray]

_MONO_ITERATIONS = 60
_TRI_REALIGN = range(10, 1000, 10)
_MLLT_ITERATIONS = (2, 4, 6, 12)
# The weight, in frames, of a pdf's variance in that of each of its Gaussians. It matters for unseen speakers.
_MONO_PRIOR, _TRI_PRIOR = 10.0, 20.0
# Variances stay above this share of the global variance.
_VARIANCE_FLOOR = 0.01


@dataclass(frozen=True)
class Corpus:
    """Transcripts, and features after CMVN."""

    lang: Lang
    words: Mapping[str, list[str]]
    features: Mapping[str, np.ndarray]

    def expanded(self, pipeline: Pipeline) -> dict[str, np.ndarray]:
        return {utterance: pipeline.expand(matrix) for utterance, matrix in self.features.items()}

    def graphs(self, model: GmmHmm) -> dict[str, Graph]:
        hmms = ContextHmms(model.tree, model.transitions)
        return {utterance: transcript_graph(hmms, words, self.lang) for utterance, words in self.words.items()}


@dataclass(frozen=True)
class Helpers:
    """Synthetic speech that helps to shape a model, with features after CMVN. Its alignments stay as they are."""

    features: Mapping[str, np.ndarray]
    alignments: Alignments

    def expanded(self, pipeline: Pipeline) -> dict[str, np.ndarray]:
        return {utterance: pipeline.expand(matrix) for utterance, matrix in self.features.items()}


def align_all(
    aligner: Aligner, graphs: Mapping[str, Graph], features: Mapping[str, np.ndarray], jobs: Jobs
) -> Alignments:
    def align(utterance: str) -> np.ndarray | None:
        return aligner.align(graphs[utterance], features[utterance])

    # The first is done here, so that workers inherit the compiled search and do not each load it.
    first, *rest = graphs
    found = zip(graphs, [align(first), *jobs.map(align, rest, "aligning")], strict=True)
    return _some({utterance: alignment for utterance, alignment in found if alignment is not None})


def _some(alignments: Alignments) -> Alignments:
    if not alignments:
        raise TrisynthError(
            "no utterance could be aligned: each has too few frames for its transcript, or does not fit the "
            "model. Check that text and feats.scp belong together."
        )
    return alignments


def _global_gaussian(features: Mapping[str, np.ndarray]) -> DiagGmm:
    stats = sum(quadratic_terms(matrix).sum(axis=0, dtype=np.float64) for matrix in features.values())
    return estimate.gmm_from_stats(np.array([stats]), np.array(1e-6))


def _even_alignment(hmms: ContextHmms, words: list[str], lang: Lang, frames: int) -> np.ndarray | None:
    """Silence, the first pronunciations, and silence again, with the frames dealt evenly to their states."""
    spoken = [phone for word in lang.known(words) for phone in lang.lexicon[word][0]]
    for phones in ([lang.optional_silence, *spoken, lang.optional_silence], spoken):
        steps = []
        for window in hmms.windows(phones):
            arcs, state = hmms.arcs(window), 0
            while state != EXIT:
                onward = [
                    (to == EXIT, to, number) for at, to, number in arcs if at == state and (to > at or to == EXIT)
                ]
                _, state, number = min(onward)
                steps.append(number)
        loops = np.array([hmms.loop_ids.get(hmms.transitions.ids.state[step], 0) for step in steps])
        if len(steps) <= frames and loops.any():
            lengths = np.ones(len(steps), int)
            lengths[loops > 0] += np.diff(np.linspace(0, frames - len(steps), (loops > 0).sum() + 1).astype(int))
            alignment = np.repeat(loops, lengths).astype(np.int32)
            alignment[np.cumsum(lengths) - lengths] = steps
            return alignment
    return None


def train_mono(corpus: Corpus, pipeline: Pipeline, options: MonoOptions, jobs: Jobs) -> tuple[GmmHmm, Alignments]:
    lang, features = corpus.lang, corpus.expanded(pipeline)
    tree = clustering.monophone_tree(lang.topology, lang.phone_sets("sets"))
    transitions = TransitionModel.for_tree(lang.topology, tree)
    hmms = ContextHmms(tree, transitions)
    even = {utt: _even_alignment(hmms, corpus.words[utt], lang, len(matrix)) for utt, matrix in features.items()}
    alignments = _some({utterance: alignment for utterance, alignment in even.items() if alignment is not None})
    model = GmmHmm(tree, transitions, GmmSet([_global_gaussian(features)] * tree.num_pdfs), pipeline)
    iterations = options.iterations or _MONO_ITERATIONS
    schedule = _Schedule(iterations, options.gaussians, range(1, iterations), (), _MONO_PRIOR)
    return _iterate(corpus, model, alignments, Helpers({}, {}), schedule, jobs)


def _speech_frames(
    alignments: Alignments, transitions: TransitionModel, lang: Lang
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each utterance, which of its frames are not silence, and the pdfs of those."""
    is_speech = ~np.isin(transitions.ids.phone, list(lang.silences))
    for utterance, alignment in alignments.items():
        chosen = is_speech[alignment]
        yield utterance, chosen, transitions.ids.pdf[alignment[chosen]]


def _context_stats(
    features: Mapping[str, np.ndarray], alignments: Alignments, weights: np.ndarray, old: TransitionModel, lang: Lang
) -> clustering.ContextStats:
    """`weights` has an entry for each frame."""
    hmms = old.topology.hmms
    states = zip(old.ids.phone[1:].tolist(), old.ids.hmm_state[1:].tolist(), strict=True)
    pdf_class = np.array([0, *(hmms[phone][state].pdf_class for phone, state in states)])
    events = []
    for alignment in alignments.values():
        phones, lengths = old.phone_runs(alignment)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(phones, 1), 3).copy()
        # Silence does not depend on its neighbours.
        windows[np.isin(phones, list(lang.silences)), ::2] = 0
        events.append(np.column_stack([np.repeat(windows, lengths, axis=0), pdf_class[alignment]]))
    shape = (max(hmms) + 1,) * 3 + (int(pdf_class.max()) + 1,)
    codes, which = np.unique(np.ravel_multi_index(tuple(np.concatenate(events).T), shape), return_inverse=True)
    frames = np.concatenate([features[utterance] for utterance in alignments])
    pooling = csr_array((weights, (which, np.arange(len(which)))))
    return clustering.ContextStats(np.column_stack(np.unravel_index(codes, shape)), pooling @ quadratic_terms(frames))


def convert_alignment(alignment: np.ndarray, old: TransitionModel, new: ContextHmms) -> np.ndarray:
    """The same phones, states and arcs, in the transition ids of another model with the same topology."""
    phones, lengths = old.phone_runs(alignment)
    steps = zip(old.ids.hmm_state[alignment].tolist(), old.ids.target[alignment].tolist(), strict=True)
    converted = []
    for phone, window, length in zip(phones.tolist(), new.windows(phones.tolist()), lengths, strict=True):
        last = len(old.topology.hmms[phone]) - 1
        ids = {(source, last if target == EXIT else target): number for source, target, number in new.arcs(window)}
        converted += [ids[next(steps)] for _ in range(length)]
    return np.array(converted, np.int32)


def train_tri(
    corpus: Corpus,
    pipeline: Pipeline,
    old: TransitionModel,
    alignments: Alignments,
    helpers: Helpers,
    options: TriOptions,
    jobs: Jobs,
) -> tuple[GmmHmm, Alignments]:
    lang = corpus.lang
    pipeline = replace(pipeline, lda=None, splice=(options.splice, options.splice))
    if options.features == "lda-mllt":
        speech = _speech_frames(alignments, old, lang)
        labelled = ((pipeline.spliced(corpus.features[utt])[chosen], pdfs) for utt, chosen, pdfs in speech)
        pipeline = replace(pipeline, lda=estimate_lda(labelled, int(old.ids.pdf.max()) + 1, options.lda_dim))
    features = corpus.expanded(pipeline)
    shaping = helpers.alignments if options.tree_share else {}
    frames = [sum(map(len, own.values())) for own in (alignments, shaping)]
    weights = np.repeat([1, synthetic_weight(frames[0], frames[1], options.tree_share)], frames)
    seen = _context_stats(features | helpers.expanded(pipeline), alignments | shaping, weights, old, lang)
    questions = clustering.phone_questions(seen, lang.phone_sets("sets"))
    questions += map(frozenset, lang.phone_sets("extra_questions"))
    tree, stats = clustering.triphone_tree(seen, old.topology, lang.roots(), questions, options.leaves)
    overall = _global_gaussian(features)
    gmms = estimate.update_gmms(GmmSet([overall] * len(stats)), stats, _VARIANCE_FLOOR * overall.variances, 3)
    hmms = ContextHmms(tree, TransitionModel.for_tree(old.topology, tree))
    converted = {utterance: convert_alignment(alignment, old, hmms) for utterance, alignment in alignments.items()}
    mllt = _MLLT_ITERATIONS if pipeline.lda is not None else ()
    schedule = _Schedule(
        options.iterations, options.gaussians, _TRI_REALIGN, mllt, _TRI_PRIOR, options.prior_frames, options.seed
    )
    del features
    if options.prior_frames:
        helpers = replace(
            helpers, alignments={u: convert_alignment(a, old, hmms) for u, a in helpers.alignments.items()}
        )
    else:
        helpers = Helpers({}, {})
    return _iterate(corpus, GmmHmm(tree, hmms.transitions, gmms, pipeline), converted, helpers, schedule, jobs)


@dataclass(frozen=True)
class _Schedule:
    iterations: int
    gaussians: int
    realign: Collection[int]
    mllt: Collection[int]
    variance_prior: float
    helper_frames: float = 0.0
    seed: int = 0

    def target(self, iteration: int, pdfs: int) -> int:
        """Mixtures grow evenly over the first three quarters of training."""
        return round(pdfs + (self.gaussians - pdfs) * min(1.0, iteration / (0.75 * self.iterations)))


def _with_mllt(model: GmmHmm, features: Mapping[str, np.ndarray], alignments: Alignments, lang: Lang) -> GmmHmm:
    speech = list(_speech_frames(alignments, model.transitions, lang))
    frames = np.concatenate([features[utterance][chosen] for utterance, chosen, _ in speech])
    matrix = estimate_mllt(model.gmms, frames, np.concatenate([pdfs for _, _, pdfs in speech]))
    assert model.pipeline.lda is not None
    return replace(
        model,
        gmms=GmmSet([replace(gmm, means=gmm.means @ matrix.T) for gmm in model.gmms.pdfs]),
        pipeline=replace(model.pipeline, lda=(matrix @ model.pipeline.lda).astype(np.float32)),
    )


def _iterate(
    corpus: Corpus, model: GmmHmm, alignments: Alignments, helpers: Helpers, schedule: _Schedule, jobs: Jobs
) -> tuple[GmmHmm, Alignments]:
    features, graphs = corpus.expanded(model.pipeline), corpus.graphs(model)
    floor = _VARIANCE_FLOOR * _global_gaussian(features).variances
    rng, likelihood = seeded(schedule.seed, "mix-up"), 0.0
    helping = helpers.expanded(model.pipeline)
    for iteration in progress(range(schedule.iterations), "training"):
        if iteration in schedule.realign:
            alignments = align_all(Aligner(model.transitions, model.gmms), graphs, features, jobs)
        if iteration in schedule.mllt:
            model = _with_mllt(model, features, alignments, corpus.lang)
            features, helping = corpus.expanded(model.pipeline), helpers.expanded(model.pipeline)
            floor = _VARIANCE_FLOOR * _global_gaussian(features).variances
        pdf_of = model.transitions.ids.pdf
        stats, likelihood = estimate.gather_stats(model.gmms, ((features[u], pdf_of[a]) for u, a in alignments.items()))
        counts = np.add.reduceat(stats[:, -1], model.gmms.offsets[:-1])
        if helping:
            labelled = ((helping[u], pdf_of[a]) for u, a in helpers.alignments.items())
            stats += estimate.capped_stats(model.gmms, labelled, schedule.helper_frames)
        # Rare phones must move off the flat start, or they never win a frame.
        gmms = estimate.update_gmms(model.gmms, stats, floor, 3 if iteration == 0 else 10, schedule.variance_prior)
        if iteration + 1 < schedule.iterations:
            gmms = estimate.mix_up(gmms, counts, schedule.target(iteration, len(counts)), rng)
        model = replace(
            model, gmms=gmms, transitions=estimate.update_transitions(model.transitions, alignments.values())
        )
    log.info(
        "%d pdfs, %d Gaussians, log likelihood %.2f a frame",
        len(model.gmms.pdfs),
        model.gmms.offsets[-1],
        likelihood,
    )
    return model, alignments
