"""The real phones that the diagnostic predicts, and how they are hidden from whatever predicts them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from steps_py.libs.context.triphones import Triphone, triphones_of
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.tokens import CENTRE, CONTEXT_WIDTH, TRIPHONE, part_weights
from utils_py.ali.aligned import AlignedCorpus
from utils_py.feat.stored import load_features
from utils_py.lang.langdir import Lang

_HIDDEN_PHONE = "<hidden>"
# No phone loses more than this share of its examples.
_MAX_HIDDEN_SHARE = 0.15


@dataclass(frozen=True)
class Example:
    """One real phone."""

    # Its utterance, and its index among the phones of that.
    location: tuple[str, int]
    speaker: str
    # Five phones, with "" beyond the ends of the utterance.
    context: tuple[str, ...]
    length: int  # in frames
    parts: np.ndarray  # (PARTS, bands), log mel energies less the speaker's mean

    @property
    def phone(self) -> str:
        return self.context[CENTRE]

    @property
    def triphone(self) -> tuple[str, ...]:
        return self.context[TRIPHONE]


def collect_examples(corpus: AlignedCorpus) -> tuple[list[Example], dict[str, np.ndarray]]:
    """Every phone of the corpus, and each speaker's mean log mel energies, (bands,)."""
    channels = ChannelMap(corpus.config)
    examples = []
    speaker_means = {}
    for speaker, utterances in corpus.by_speaker().items():
        log_mels = [channels.log_mel(load_features(corpus.data, utterance)) for utterance in utterances]
        speaker_means[speaker] = np.concatenate(log_mels).mean(axis=0, dtype=float)
        for utterance, log_mel in zip(utterances, log_mels, strict=True):
            segmentation = corpus.segmentations[utterance]
            padded_phones = ("", "", *segmentation.phones, "", "")
            boundaries = np.cumsum(segmentation.lengths)[:-1]
            for index, frames in enumerate(np.split(log_mel - speaker_means[speaker], boundaries)):
                context = padded_phones[index : index + CONTEXT_WIDTH]
                parts = part_weights(len(frames)) @ frames
                examples.append(Example((utterance, index), speaker, context, len(frames), parts))
    return examples, speaker_means


def choose_triphones(
    examples: Sequence[Example], lang: Lang, maximum: int, rng: np.random.Generator
) -> list[list[Example]]:
    """Up to `maximum` random triphones that occur twice or more, each as all of its examples in random order."""
    by_triphone: defaultdict[Triphone, list[Example]] = defaultdict(list)
    for example in examples:
        for triphone in triphones_of(example.triphone, lang):
            by_triphone[triphone].append(example)
    candidates = list(by_triphone.items())

    phone_counts = Counter(example.phone for example in examples)
    hidden_counts = Counter[str]()
    chosen: list[list[Example]] = []
    for candidate in rng.permutation(len(candidates)):
        (_, phone, _), group = candidates[candidate]
        allowance = _MAX_HIDDEN_SHARE * phone_counts[phone] - hidden_counts[phone]
        if 1 < len(group) <= allowance and len(chosen) < maximum:
            hidden_counts[phone] += len(group)
            chosen.append([group[index] for index in rng.permutation(len(group))])
    return chosen


def hide_examples(corpus: AlignedCorpus, locations: Collection[tuple[str, int]]) -> AlignedCorpus:
    """Give these examples the name of a phone that does not exist, so that nothing built from the corpus uses them."""
    segmentations = {}
    for utterance, segmentation in corpus.segmentations.items():
        phones = tuple(
            _HIDDEN_PHONE if (utterance, index) in locations else phone
            for index, phone in enumerate(segmentation.phones)
        )
        segmentations[utterance] = replace(segmentation, phones=phones)
    return replace(corpus, segmentations=segmentations)
