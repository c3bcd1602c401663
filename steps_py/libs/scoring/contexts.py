"""Errors by how often training saw the triphone of each reference phone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import kaldialign

from steps_py.libs.context.triphones import RARE_COUNT
from steps_py.libs.engine.protocol import Transcripts

CONTEXTS = ("unseen", "rare", "frequent")
# Beyond the ends of an utterance, and opposite an insertion or a deletion.
_NO_PHONE = ""


def errors_by_context(
    training: Transcripts, references: Transcripts, hypotheses: Transcripts
) -> dict[str, tuple[int, int]]:
    """For each of CONTEXTS, its reference phones and its errors. An insertion counts against the phone before it."""
    training_counts = Counter(triphone for phones in training.values() for triphone in _triphones(phones))
    totals = Counter[str]()
    errors = Counter[str]()
    for utterance, reference in references.items():
        if not reference:
            continue
        contexts = [_context_of(training_counts[triphone]) for triphone in _triphones(reference)]
        totals.update(contexts)
        position = -1
        for spoken, recognised in kaldialign.align(reference, hypotheses.get(utterance, []), _NO_PHONE):
            if spoken != _NO_PHONE:
                position += 1
            if spoken != recognised:
                errors[contexts[max(position, 0)]] += 1
    return {context: (totals[context], errors[context]) for context in CONTEXTS}


def _triphones(phones: list[str]) -> Iterator[tuple[str, str, str]]:
    return zip([_NO_PHONE, *phones], phones, [*phones[1:], _NO_PHONE], strict=False)


def _context_of(training_count: int) -> str:
    if training_count == 0:
        return "unseen"
    return "rare" if training_count < RARE_COUNT else "frequent"
