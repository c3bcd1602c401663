"""Errors by how often training saw the triphone of each reference phone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import kaldialign

from steps_py.libs.context.triphones import RARE
from steps_py.libs.engine.protocol import Transcripts

CONTEXTS = ("unseen", "rare", "frequent")
_GAP = ""


def _triphones(phones: list[str]) -> Iterator[tuple[str, str, str]]:
    return zip([_GAP, *phones], phones, [*phones[1:], _GAP], strict=False)


def errors_by_context(training: Transcripts, wanted: Transcripts, found: Transcripts) -> dict[str, tuple[int, int]]:
    """For each class, its reference phones and its errors. An insertion counts against the phone before it."""
    seen = Counter(triphone for phones in training.values() for triphone in _triphones(phones))
    totals, wrong = Counter[str](), Counter[str]()
    for utterance, reference in wanted.items():
        classes = [CONTEXTS[(seen[triphone] > 0) + (seen[triphone] >= RARE)] for triphone in _triphones(reference)]
        totals.update(classes)
        passed = 0
        for said, heard in kaldialign.align(reference, found.get(utterance, []), _GAP) if reference else ():
            passed += said != _GAP
            wrong[classes[max(passed - 1, 0)]] += said != heard
    return {name: (totals[name], wrong[name]) for name in CONTEXTS}
