"""Viterbi training of monophone and tied-triphone GMMs."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from steps_py.libs.engine.embedded.gmm.passes import Blocks
from steps_py.libs.engine.protocol import MonoOptions, TriOptions
from steps_py.libs.hmm import clustering, estimate
from steps_py.libs.hmm.context_stats import Gatherer
from steps_py.libs.hmm.corpus import Alignments, Corpus, require_aligned
from steps_py.libs.hmm.transforms import estimate_mllt
from utils_py.errors import TrisynthError, log
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import feature_dim, num_frames, synthetic_weight
from utils_py.lang.langdir import UNITS
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.modeldir import GmmHmm
from utils_py.model.questions import window_questions
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.jobs import Jobs, progress, seeded

_MONO_ITERATIONS = 60
_TRI_REALIGN = range(10, 1000, 10)
_MLLT_ITERATIONS = (2, 4, 6, 12)
# The weight, in frames, of a pdf's variance in that of each of its Gaussians. It matters for unseen speakers.
_MONO_PRIOR, _TRI_PRIOR = 10.0, 20.0
# Variances stay above this share of the global variance.
_VARIANCE_FLOOR = 0.01


@dataclass(frozen=True)
class Sources:
    """What triphone training starts from. Helpers are synthetic utterances, whose alignments stay as they are."""

    pipeline: Pipeline
    old: TransitionModel
    real: list[str]
    alignments: Alignments
    helpers: Alignments


def _global_gaussian(blocks: Blocks) -> DiagGmm:
    return estimate.gmm_from_stats(blocks.totals[None], np.array(1e-6))


def train_mono(
    corpus: Corpus,
    pipeline: Pipeline,
    start: tuple[TransitionModel, Alignments] | None,
    options: MonoOptions,
    jobs: Jobs,
) -> tuple[GmmHmm, Alignments]:
    lang = corpus.lang
    tree = clustering.monophone_tree(lang.topology, lang.phone_sets("sets"))
    if options.untied:
        if UNITS[lang.units][0] != 2:
            raise TrisynthError(
                f"{lang.path}: --untied is for biphones and diphones. Run trisynth convert-units first."
            )
        tree = clustering.untied_tree(lang, map(corpus.data.words, corpus.data.utterances))
    model = GmmHmm(tree, TransitionModel.for_tree(lang.topology, tree), GmmSet([]), pipeline)
    blocks = Blocks.write(corpus, model, start, "speech", jobs)
    model = replace(model, gmms=GmmSet([_global_gaussian(blocks)] * tree.num_pdfs))
    iterations = options.iterations or _MONO_ITERATIONS
    return _iterate(
        model, blocks, None, _Schedule(iterations, options.gaussians, range(1, iterations), (), _MONO_PRIOR)
    )


def train_tri(corpus: Corpus, sources: Sources, options: TriOptions, jobs: Jobs) -> tuple[GmmHmm, Alignments]:
    lang, old, alignments = corpus.lang, sources.old, sources.alignments
    pipeline = replace(sources.pipeline, lda=None, splice=(options.splice, options.splice))
    if options.features == "lda-mllt":
        pipeline = replace(pipeline, lda=Gatherer(corpus, pipeline, old).lda(alignments, jobs).solve(options.lda_dim))
    elif options.features == "semitied":
        pipeline = pipeline.deltas_as_lda(feature_dim(corpus.data))
    shaping = sources.helpers if options.tree_share else {}
    real, synthetic = (sum(num_frames(corpus.data, utterance) for utterance in own) for own in (alignments, shaping))
    weighted = [(alignments, 1.0), (shaping, synthetic_weight(real, synthetic, options.tree_share))]
    seen = Gatherer(corpus, pipeline, old, *options.window(lang)).contexts(weighted, jobs)
    questions = window_questions(
        lang, seen.width, seen.centre, clustering.phone_questions(seen, lang.phone_sets("sets"))
    )
    tree, stats = clustering.context_tree(seen, old.topology, lang.roots(), questions, options.leaves)
    del seen
    model = GmmHmm(tree, TransitionModel.for_tree(old.topology, tree), GmmSet([]), pipeline)
    blocks = Blocks.write(
        replace(corpus, data=corpus.data.subset(sources.real)), model, (old, alignments), "speech", jobs
    )
    helpers = None
    if sources.helpers and options.prior_frames:
        helping = replace(corpus, data=corpus.data.subset(sources.helpers))
        helpers = Blocks.write(helping, model, (old, sources.helpers), "helpers", jobs, realigned=False)
    overall = _global_gaussian(blocks)
    gmms = estimate.update_gmms(GmmSet([overall] * len(stats)), stats, _VARIANCE_FLOOR * overall.variances, 3)
    mllt = _MLLT_ITERATIONS if pipeline.lda is not None else ()
    schedule = _Schedule(
        options.iterations, options.gaussians, _TRI_REALIGN, mllt, _TRI_PRIOR, options.prior_frames, options.seed
    )
    return _iterate(replace(model, gmms=gmms), blocks, helpers, schedule)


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


def _with_mllt(model: GmmHmm, blocks: Blocks, helpers: Blocks | None) -> tuple[GmmHmm, np.ndarray]:
    """Also the global variances of the new features."""
    scatters, frames, products, sums = blocks.mllt_stats(model.gmms, model.transitions)
    matrix, mean = estimate_mllt(scatters, frames), sums / blocks.totals[-1]
    for own in filter(None, (blocks, helpers)):
        own.rotate(matrix)
    assert model.pipeline.lda is not None
    moved = replace(
        model,
        gmms=GmmSet([replace(gmm, means=gmm.means @ matrix.T) for gmm in model.gmms.pdfs]),
        pipeline=replace(model.pipeline, lda=(matrix @ model.pipeline.lda).astype(np.float32)),
    )
    return moved, np.maximum(np.diag(matrix @ (products / blocks.totals[-1] - np.outer(mean, mean)) @ matrix.T), 1e-6)


def _iterate(model: GmmHmm, blocks: Blocks, helpers: Blocks | None, schedule: _Schedule) -> tuple[GmmHmm, Alignments]:
    variances, rng = _global_gaussian(blocks).variances, seeded(schedule.seed, "mix-up")
    for iteration in progress(range(schedule.iterations), "training"):
        if iteration in schedule.mllt:
            model, variances = _with_mllt(model, blocks, helpers)
        found = blocks.count(model, iteration in schedule.realign)
        stats, counts = found.stats, np.add.reduceat(found.stats[:, -1], model.gmms.offsets[:-1])
        require_aligned(counts.sum())
        if helpers:
            stats += estimate.capped(helpers.count(model, False).stats, model.gmms, schedule.helper_frames)
        # Rare phones must move off the flat start, or they never win a frame.
        least, floor = 3 if iteration == 0 else 10, _VARIANCE_FLOOR * variances
        gmms = estimate.update_gmms(model.gmms, stats, floor, least, schedule.variance_prior)
        if iteration + 1 < schedule.iterations:
            gmms = estimate.mix_up(gmms, counts, schedule.target(iteration, len(counts)), rng)
        model = replace(model, gmms=gmms, transitions=estimate.update_transitions(model.transitions, found.ids))
    likelihood = found.likelihood / counts.sum()
    log.info("%d pdfs, %d Gaussians, log likelihood %.2f a frame", len(counts), model.gmms.offsets[-1], likelihood)
    return model, blocks.by_utterance()
