"""Saying which real speech lies behind the tokens that a generator chose from a unit database."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from steps_py.libs.splice.collection import Collection
from steps_py.libs.splice.database import EDGE, UnitDatabase, half_frames
from steps_py.libs.splice.pruning import unused_phones
from steps_py.libs.splice.selection import FIRST_HALF, SECOND_HALF
from steps_py.libs.synthesis.provenance import (
    FOR_VARIETY,
    NO_EXAMPLE,
    NOT_SAMPLED,
    LeftOut,
    RealSpans,
    TokenPlaces,
    Units,
)
from utils_py.ali.aligned import AlignedCorpus


@dataclass(frozen=True)
class UnitSources:
    """For units.tsv and left_out.tsv. In the methods, `tokens` are (phones, 2): one for each half of each phone."""

    database: UnitDatabase
    places: TokenPlaces
    # By the database's numbers.
    phone_names: list[str]

    @classmethod
    def of(cls, corpus: AlignedCorpus, collection: Collection) -> UnitSources:
        return cls(collection.database, TokenPlaces.of(corpus, collection.stretches), ["", *collection.phones])

    def left_out(self, corpus: AlignedCorpus) -> Iterator[LeftOut]:
        """The phones of the corpus that the database lacks."""
        return map(LeftOut._make, unused_phones(self.places.stretches, corpus, NOT_SAMPLED))

    def units(self, phones: Sequence[str], tokens: np.ndarray, joins: np.ndarray) -> Units:
        """A join is makeshift if it has two half phones, in place of one real diphone.

        joins: (phones,), the time at which each phone's halves meet, in frames from its start.
        """
        database = self.database
        left, right = tokens[:-1, SECOND_HALF], tokens[1:, FIRST_HALF]
        diphones = database.phones[left] * len(database.phone_distances) + database.phones[right]
        first, end = np.searchsorted(database.diphone_keys, np.stack([diphones, diphones + 1]) * database.num_speakers)
        examples = (end - first).tolist()

        names = self.phone_names
        makeshift = [""] * len(examples)
        stand_ins = {}
        for join in np.flatnonzero((right != left + 1) | (database.after[left] == EDGE)).tolist():
            makeshift[join] = FOR_VARIETY if examples[join] else NO_EXAMPLE
            stand_ins[2 * join + 1] = tuple(filter(None, (phones[join], names[database.after[left[join]]])))
            stand_ins[2 * join + 2] = tuple(filter(None, (names[database.before[right[join]]], phones[join + 1])))
        first_halves = np.floor(joins + 0.5).astype(int)
        return Units(first_halves, examples, makeshift, stand_ins, self.spans(tokens))

    def spans(self, tokens: np.ndarray) -> RealSpans:
        """The real frames that concatenation takes from the tokens."""
        return self.places.halves(tokens, self.database.lengths[tokens], half_frames(self.database, tokens))
