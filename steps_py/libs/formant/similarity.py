"""Making a missing triphone from the library's triphones that are most like it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.phone_features import ASPECTS, feature_distances, phone_features
from steps_py.libs.formant.cascade import VOICE, Cascade
from steps_py.libs.formant.library import Library, Unit
from steps_py.libs.formant.tokens import CENTRE, INNER_POINTS, OUTER_POINTS
from steps_py.libs.numeric.moments import group_means

# A trifeature takes in ever less similar triphones until it has this many tokens.
_TRIFEATURE_TOKENS = 12
# Places in a triphone.
_NEIGHBOURS = [0, 2]
_MIDDLE = [1]


def _governed_columns(cascade: Cascade) -> dict[str, list[int]]:
    """The parameters that each aspect of a phone governs. Between them, they govern each parameter once."""
    columns = list(range(cascade.size))
    first_formant, *higher_formants = columns[: cascade.formants]
    bandwidths = columns[cascade.formants : VOICE]
    return {"source": columns[VOICE:], "opening": [first_formant, *bandwidths], "place": higher_formants}


def _acoustic_distances(library: Library) -> dict[str, np.ndarray]:
    """As phone_distances(), from the phones' mean parameters in their steady parts."""
    tokens = library.tokens
    steady = tokens.values[:, INNER_POINTS].mean(axis=1)
    standardised = steady / (steady.std(axis=0) + 1e-6)
    means = group_means(standardised, tokens.contexts[:, CENTRE], len(tokens.phones))  # (phones, parameters)
    aspects = {**_governed_columns(library.cascade), "whole": list(range(library.cascade.size))}
    distances = {}
    for aspect, columns in aspects.items():
        between_phones = np.linalg.norm(means[:, None, columns] - means[:, columns], axis=2)
        distances[aspect] = np.array([between_phones] * 3)
    return distances


def phone_distances(library: Library, feature_table: Path | None) -> dict[str, np.ndarray]:
    """For each of ASPECTS, (3, phones, phones): how unlike two phones are at each place of a triphone.

    Phones are compared by their articulatory features, and one that has none borrows those of the phone that sounds
    most like it. If the features of no phone are known, all are compared by sound.
    """
    phones = library.tokens.phones
    acoustic = _acoustic_distances(library)
    speech = library.tokens.speech.intersection(phones)
    known = phone_features(speech, feature_table)
    if not known:
        return acoustic
    described = [number for number, phone in enumerate(phones) if phone in known]
    nearest_described = np.array(described)[acoustic["whole"][0][:, described].argmin(axis=1)]
    features = [
        known.get(phone, known[phones[nearest]]) if phone in speech else None
        for phone, nearest in zip(phones, nearest_described.tolist(), strict=True)
    ]
    return {aspect: feature_distances(features, aspect) for aspect in ASPECTS}


@dataclass(frozen=True)
class SimilarTriphones:
    """The two techniques that need a distance between triphones. A `triphone` is three phone numbers."""

    library: Library
    # From phone_distances().
    distances: dict[str, np.ndarray]

    def transform(self, triphone: Sequence[int], min_examples: int) -> Unit | None:
        """The outer points of a triphone with the right neighbours, and the inner ones of one with the right phone.

        None if the library lacks either (Blomberg, "Triphone transformation").
        """
        distances = self._distances_to(triphone, "whole")
        outer = self._nearest(triphone, _NEIGHBOURS, distances, min_examples)
        if outer is None:
            return None
        inner = self._nearest(triphone, _MIDDLE, distances, min_examples)
        if inner is None:
            return None
        values = outer.values.copy()
        times = outer.times.copy()
        values[INNER_POINTS] = inner.values[INNER_POINTS]
        times[INNER_POINTS] = inner.times[INNER_POINTS]
        return replace(inner, count=0, values=values, times=times)

    def compose(self, triphone: Sequence[int]) -> Unit:
        """The monophone, with each group of parameters moved as in the triphones that share the features behind it.

        These are the trifeatures that Blomberg proposes under "Feature composition".
        """
        monophone = self.library.monophone(triphone[1])
        counts = self.library.triphones.counts
        points = np.array([monophone.values, monophone.times])  # (2, POINTS, parameters)
        points[:, OUTER_POINTS] = 0
        for aspect, columns in _governed_columns(self.library.cascade).items():
            members = self._trifeature_members(triphone, aspect)
            offsets = np.average(self._offsets[members], axis=0, weights=counts[members])
            points[..., columns] += offsets[..., columns]
        values, times = points
        return replace(monophone, count=0, values=values, times=times)

    def _distances_to(self, triphone: Sequence[int], aspect: str) -> np.ndarray:
        """(triphones,): the distance from each triphone of the library."""
        distances = self.distances[aspect]
        seen = self.library.triphones.phones
        return np.sum([distances[place, phone][seen[:, place]] for place, phone in enumerate(triphone)], axis=0)

    def _nearest(
        self, triphone: Sequence[int], places: list[int], distances: np.ndarray, min_examples: int
    ) -> Unit | None:
        """The nearest triphone of the library with the same phones at `places`. Of equals, the commonest wins."""
        seen = self.library.triphones
        agrees = (seen.phones[:, places] == np.array(triphone)[places]).all(axis=1)
        candidates = np.flatnonzero(agrees & (seen.counts >= min_examples))
        if len(candidates) == 0:
            return None
        ranking = np.lexsort((-seen.counts[candidates], distances[candidates]))
        return self.library.triphone(seen.phones[candidates[ranking[0]]].tolist())

    def _trifeature_members(self, triphone: Sequence[int], aspect: str) -> np.ndarray:
        """The library's triphones within the smallest distance that takes in enough tokens."""
        distances = self._distances_to(triphone, aspect)
        order = np.argsort(distances)
        tokens_so_far = np.cumsum(self.library.triphones.counts[order])
        last = min(int(np.searchsorted(tokens_so_far, _TRIFEATURE_TOKENS)), len(order) - 1)
        return np.flatnonzero(distances <= distances[order[last]])

    @cached_property
    def _offsets(self) -> np.ndarray:
        """(triphones, 2, POINTS, parameters): how far each triphone's values and times lie from its monophone's."""
        tokens = self.library.tokens
        seen = self.library.triphones
        points = np.stack([tokens.values, tokens.times], axis=1)

        def mean_points(labels: np.ndarray, groups: int) -> np.ndarray:
            return group_means(points.reshape(len(points), -1), labels, groups).reshape(groups, *points.shape[1:])

        monophones = mean_points(tokens.contexts[:, CENTRE], len(tokens.phones))
        # The outer points lie in the neighbours, so they are taken as they are and not as offsets.
        monophones[:, :, OUTER_POINTS] = 0
        return mean_points(seen.of_token, len(seen.phones)) - monophones[seen.phones[:, 1]]
