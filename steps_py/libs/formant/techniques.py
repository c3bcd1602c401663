"""The ways to predict a triphone that the library lacks, and the table of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Diphone
from steps_py.libs.formant.analysis import open_tracks
from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.formant.library import ANY, HALF, Context, Library, Unit, concatenate_units
from steps_py.libs.formant.similarity import SimilarTriphones, phone_distances
from steps_py.libs.formant.tokens import CENTRE, TRIPHONE, Tokens, frame_weights, library_utterances
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import option

# One unit; or two, whose spectra make the first and the second half of the phone.
Prediction = tuple[Unit, ...]
_PhonePair = tuple[int, int]


def mean_log_length(prediction: Prediction) -> float:
    """The log of a predicted phone's typical length in frames."""
    return (prediction[0].log_length + prediction[-1].log_length) / 2


@dataclass(frozen=True)
class Predictor:
    """Gives a phone in any context its units (Blomberg, "Techniques for creation of unseen triphones")."""

    library: Library
    options: LibraryOptions
    # For the first and the second half of a diphone that the library lacks: the diphone that stands in.
    backoff_diphones: Sequence[Mapping[_PhonePair, _PhonePair]] = ({}, {})
    _predictions: dict[Context, Prediction] = field(default_factory=dict, init=False)
    _concatenations: dict[tuple[Unit, Unit], Prediction] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.options.phone_features or self.options.technique in FEATURE_TECHNIQUES:
            _ = self._similar  # A bad table is reported at once, and jobs share the work.

    def predict(self, context: Context) -> Prediction:
        """The trained triphone, or else what the chosen technique or its fallbacks make of the five phones."""
        technique = self.options.technique
        if technique == "pentaphone":
            # This one alone looks beyond the triphone, and may replace a trained one.
            pentaphone = self._pentaphone(context)
            if pentaphone:
                return pentaphone
            technique = TECHNIQUES[technique].fallback
        triphone = context[TRIPHONE]
        if triphone not in self._predictions:
            self._predictions[triphone] = self._predict_triphone(technique, context)
        return self._predictions[triphone]

    def attempt(self, technique: str, context: Context) -> Prediction | None:
        """What one technique makes of a context, with no fallback. None if the library lacks what it needs."""
        return TECHNIQUES[technique].predict(self, context)

    def render(self, prediction: Prediction, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The cascade's parameters, (length, parameters), and the residuals to add to it, (length, channels)."""
        params = prediction[0].track(length)
        residual = prediction[0].residual
        if len(prediction) > 1:
            second = prediction[1]
            params[length // 2 :] = second.track(length)[length // 2 :]
            residual = np.vstack([residual[:HALF], second.residual[HALF:]])
        if not self.options.compensate:
            return params, np.tile(self.library.tokens.mean_residual, (length, 1))
        return params, frame_weights(length) @ residual

    def _predict_triphone(self, technique: str, context: Context) -> Prediction:
        trained = self._trained((ANY, *context[TRIPHONE], ANY))
        if trained:
            return (trained,)
        while True:
            prediction = self.attempt(technique, context)
            if prediction:
                return prediction
            technique = TECHNIQUES[technique].fallback

    def _trained(self, context: Context) -> Unit | None:
        """The library's unit, if it has enough examples."""
        unit = self.library.unit(context)
        return unit if unit and unit.count >= self.options.min_examples else None

    def _diphones(self, context: Context) -> tuple[Unit | None, Unit | None]:
        """The phone after its left neighbour, and before its right one. A stand-in may take a neighbour's place."""
        left, phone, right = context[TRIPHONE]
        for_first_half, for_second_half = self.backoff_diphones
        other_left, _ = for_second_half.get((left, phone), (left, phone))
        _, other_right = for_first_half.get((phone, right), (phone, right))
        return (
            self._trained((ANY, left, phone, ANY, ANY)) or self._trained((ANY, other_left, phone, ANY, ANY)),
            self._trained((ANY, ANY, phone, right, ANY)) or self._trained((ANY, ANY, phone, other_right, ANY)),
        )

    def _concatenate(self, first: Unit, second: Unit) -> Prediction:
        """The same pair gives the same object, since units are compared by identity when used as keys."""
        if (first, second) not in self._concatenations:
            self._concatenations[first, second] = (concatenate_units(first, second),)
        return self._concatenations[first, second]

    @cached_property
    def _similar(self) -> SimilarTriphones:
        return SimilarTriphones(self.library, phone_distances(self.library, self.options.phone_features))

    # The techniques. A name in quotes is the heading of Blomberg's section.

    def _backoff(self, context: Context) -> Prediction:
        """The baseline: the diphone with more examples, or else the monophone."""
        diphones = [unit for unit in self._diphones(context) if unit]
        monophone = self.library.monophone(context[CENTRE])
        return (max(diphones, key=lambda unit: unit.count, default=monophone),)

    def _spectral(self, context: Context) -> Prediction | None:
        """Half of each diphone's spectra ("Spectral concatenation of diphone pairs")."""
        left, right = self._diphones(context)
        return (left, right) if left and right else None

    def _formant(self, context: Context) -> Prediction | None:
        """Two points of each diphone ("Formant concatenation of diphone pairs")."""
        left, right = self._diphones(context)
        return self._concatenate(left, right) if left and right else None

    def _diphone_monophone(self, context: Context) -> Prediction | None:
        """Two points of the commoner diphone, and two of the monophone ("Diphone-monophone concatenation")."""
        left, right = self._diphones(context)
        monophone = self.library.monophone(context[CENTRE])
        if right and (not left or right.count > left.count):
            return self._concatenate(monophone, right)
        return self._concatenate(left, monophone) if left else None

    def _pentaphone(self, context: Context) -> Prediction | None:
        """The triphone before this one ends as this phone starts, and so on the right ("Triphone concatenation").

        With only one of those two, it gives way to a trained triphone.
        """
        before = self._trained((*context[: CENTRE + 1], ANY, ANY))
        after = self._trained((ANY, ANY, *context[CENTRE:]))
        if before and after:
            return self._concatenate(before, after)
        if not (before or after) or self._trained((ANY, *context[TRIPHONE], ANY)):
            return None
        left, right = self._diphones(context)
        monophone = self.library.monophone(context[CENTRE])
        return self._concatenate(before or left or monophone, after or right or monophone)

    def _transform(self, context: Context) -> Prediction | None:
        unit = self._similar.transform(context[TRIPHONE], self.options.min_examples)
        return (unit,) if unit else None

    def _trifeature(self, context: Context) -> Prediction:
        return (self._similar.compose(context[TRIPHONE]),)


class Technique(NamedTuple):
    """A value of --technique."""

    predict: Callable[[Predictor, Context], Prediction | None]
    # The technique that takes over where this one gives None. One that never does needs no fallback.
    fallback: str = ""


TECHNIQUES = {
    "backoff": Technique(Predictor._backoff),
    "spectral": Technique(Predictor._spectral, fallback="backoff"),
    "formant": Technique(Predictor._formant, fallback="diphone-monophone"),
    "diphone-monophone": Technique(Predictor._diphone_monophone, fallback="backoff"),
    "transform": Technique(Predictor._transform, fallback="backoff"),
    "pentaphone": Technique(Predictor._pentaphone, fallback="formant"),
    "trifeature": Technique(Predictor._trifeature),
}
# Those that compare phones by their articulatory features.
FEATURE_TECHNIQUES = ("transform", "trifeature")


@dataclass(frozen=True)
class LibraryOptions:
    """The options that generating, rescoring and the diagnostic share."""

    technique: str = option("formant", "how the library predicts a missing triphone", choices=tuple(TECHNIQUES))
    min_examples: int = option(2, "a unit of the library with fewer examples counts as missing", minimum=1)
    compensate: bool = option(True, "add each unit's residual spectrum; else only the mean one")
    phone_features: Path | None = option(None, "table of the phones' IPA or articulatory features", "file")
    formant_dir: Path | None = option(None, "dir from track-formants; else the features are tracked", "file")


def open_predictor(
    corpus: AlignedCorpus, options: LibraryOptions, jobs: Jobs, categories: Categories | None = None
) -> Predictor:
    """Build the library from an hour of the corpus. With `categories`, a missing diphone borrows within them."""
    cascade = Cascade(corpus.config)
    tracks = open_tracks(corpus.data, library_utterances(corpus), cascade, options.formant_dir, jobs)
    tokens = Tokens.of(corpus, tracks)
    library = Library(tokens, cascade)
    if not categories:
        return Predictor(library, options)
    by_half = categories.backoff_diphones(corpus.diphone_counts(), list(tokens.numbers))
    return Predictor(library, options, [_numbered(stand_ins, tokens.numbers) for stand_ins in by_half])


def _numbered(stand_ins: Mapping[Diphone, Diphone], numbers: Mapping[str, int]) -> dict[_PhonePair, _PhonePair]:
    return {(numbers[a], numbers[b]): (numbers[c], numbers[d]) for (a, b), (c, d) in stand_ins.items()}
