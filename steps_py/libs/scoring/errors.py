"""Counting a recogniser's errors, against the transcripts of a dev or test set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import kaldialign
import numpy as np

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.protocol import Transcripts
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples
from utils_py.feat.stored import with_checked_features
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import Entry, read_lexicon


@dataclass(frozen=True)
class Errors:
    """For each utterance: the reference's length, and the substitutions, insertions and deletions."""

    by_utterance: dict[str, list[int]]
    # The counts are sums over this many copies of each utterance, each at its own speed. The original is one.
    speed_copies: int = 1

    @classmethod
    def count(cls, references: Transcripts, hypotheses: Transcripts) -> Errors:
        counts = {}
        for utterance, reference in references.items():
            hypothesis = hypotheses.get(utterance, [])
            edits = kaldialign.edit_distance(reference, hypothesis) if reference else {"ins": len(hypothesis)}
            counts[utterance] = [len(reference), *(edits.get(kind, 0) for kind in ("sub", "ins", "del"))]
        return cls(counts)

    @classmethod
    def of_characters(cls, references: Transcripts, hypotheses: Transcripts) -> Errors:
        """The errors in characters. The spaces between words count as characters too."""
        spelt = [{key: list(" ".join(words)) for key, words in each.items()} for each in (references, hypotheses)]
        return cls.count(*spelt)

    @property
    def rate(self) -> float:
        """The error rate, in percent."""
        rows = self.by_utterance.values()
        errors = sum(sum(row[1:]) for row in rows)
        reference_length = sum(row[0] for row in rows)
        return 100 * errors / max(1, reference_length)


def error_counts(runs: Sequence[Errors], utterances: Sequence[str]) -> np.ndarray:
    """The number of errors of every kind, (runs, utterances)."""
    return np.array([[sum(run.by_utterance[utterance][1:]) for utterance in utterances] for run in runs])


def phone_references(data: DataDir, entries: Sequence[Entry], lang: Lang, skips: Skips) -> Transcripts:
    """Each transcript in the first pronunciations of `entries`, without silence."""
    phones: dict[str, Sequence[str]] = {}
    for entry in entries:
        phones.setdefault(entry.word, entry.phones)
    silent = {lang.base[phone] for phone in lang.silences}
    references = {}
    for utterance in data.utterances:
        words = data.words(utterance)
        if all(word in phones for word in words):
            references[utterance] = [phone for word in words for phone in phones[word] if phone not in silent]
        else:
            skips.add(utterance, "a word that has no pronunciation")
    if not references:
        raise TrisynthError(
            f"{data.path / 'text'}: every utterance has a word that the lexicon lacks, so there are no "
            "reference phones. Pass their pronunciations as --lexicon."
        )
    return references


def read_held_out(path: Path, table: str) -> DataDir:
    """A dev or test set, which must have this table, and transcripts that people made."""
    data = DataDir.read(path, [table, "text"])
    if data.machine_labelled:
        raise TrisynthError(
            f"{path / 'text'}: a recogniser transcribed {examples(sorted(data.machine_labelled))}, so errors cannot be "
            "counted against it. Pass a dev or test set that people transcribed."
        )
    return data


def open_references(path: Path, lm: LanguageModel, lexicon: Path | None, skips: Skips) -> tuple[DataDir, Transcripts]:
    """A dev or test set, and the words or phones that are said in it. `lexicon` has further pronunciations."""
    data = with_checked_features(read_held_out(path, "feats.scp"), skips)
    more = read_lexicon(lexicon) if lexicon else []
    if lm.unit == "word":
        return data, {utterance: data.words(utterance) for utterance in data.utterances}
    return data, phone_references(data, [*lm.pronunciations(), *more], lm.lang, skips)
