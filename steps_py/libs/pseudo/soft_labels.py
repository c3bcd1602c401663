"""Labelling each frame of a pseudo-utterance with the GMM's posteriors, for a network to learn from.

An alignment has to be a path through words, and in sampled frames that path mostly runs through states that fit them
badly. Posteriors say what the GMM really makes of each frame, so the network learns the GMM's smooth boundaries where
real speech gives it no examples.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from steps_py.libs.decoding.decoder import gmm_log_likes
from steps_py.libs.hmm.corpus import Alignments, Corpus, refitted
from utils_py.ali.posteriors import SoftLabels
from utils_py.feat.pipeline import Pipeline
from utils_py.model.modeldir import GmmHmm

# At a scale of 1 the GMM is sure of nearly every frame.
_ACOUSTIC_SCALE = 0.5


def soft_labels(
    pseudo: Corpus, real: Corpus, alignments: Alignments, model: GmmHmm, with_deltas: bool
) -> Iterator[tuple[str, SoftLabels]]:
    """Those of each pseudo-utterance. `alignments` are of the real speech. An encoder's features need no deltas."""
    if model.pipeline.lda is not None:
        # LDA magnifies the jumps between sampled frames, until nearly all fall to the one widest Gaussian.
        # An encoder's real frames hardly jump, so it has to do without deltas too.
        model = refitted(model, real, alignments, Pipeline(delta_order=2 if with_deltas else 0))
    pdf_counts = model.count_pdfs(alignments.values())
    log_priors = np.log(pdf_counts + pdf_counts.mean() / 10)
    for utterance in pseudo.data.utterances:
        features = pseudo.model_features(utterance, model.pipeline)
        log_likes = gmm_log_likes(model.unadapted or model.gmms, features)  # (frames, pdfs)
        yield utterance, SoftLabels.likeliest(_ACOUSTIC_SCALE * log_likes + log_priors)
