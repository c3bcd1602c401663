"""The ways to predict a triphone that the library lacks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import ASPECTS, feature_distances, phone_features
from steps_py.libs.formant.analysis import open_tracks
from steps_py.libs.formant.cascade import VOICE, Cascade
from steps_py.libs.formant.library import ANY, HALF, Context, Library, Unit, joined
from steps_py.libs.formant.tokens import CENTRE, Tokens, frame_weights, sample_of
from steps_py.libs.numeric.moments import group_means
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import option

# Each technique, and the one that takes over where the library lacks what it needs.
TECHNIQUES = {
    "backoff": "",
    "spectral": "backoff",
    "formant": "diphone-monophone",
    "diphone-monophone": "backoff",
    "transform": "backoff",
    "pentaphone": "formant",
    "trifeature": "",
}
# A trifeature takes in ever less similar triphones until it has this many examples.
_TRIFEATURE_EXAMPLES = 12
# One unit; or two, whose spectra make the first and the second half.
Prediction = tuple[Unit, ...]


@dataclass(frozen=True)
class LibraryOptions:
    technique: str = option("formant", "how the library predicts a missing triphone", choices=tuple(TECHNIQUES))
    min_examples: int = option(2, "a unit of the library with fewer examples counts as missing", minimum=1)
    compensate: bool = option(True, "add each unit's residual spectrum; else only the mean one")
    phone_features: Path | None = option(None, "table of the phones' IPA or articulatory features", "file")
    formant_dir: Path | None = option(None, "dir from track-formants; else the features are tracked", "file")


@dataclass(frozen=True)
class Predictor:
    library: Library
    options: LibraryOptions
    # For the first and the second half of a diphone that the library lacks: the one that stands in.
    backoff_diphones: Sequence[Mapping[Context, Context]] = ({}, {})
    _known: dict[Context, Prediction] = field(default_factory=dict, init=False)
    _joins: dict[Prediction, Prediction] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if self.options.phone_features or self.options.technique in ("transform", "trifeature"):
            _ = self._distances  # A bad table is reported now, and jobs share the work.

    def predict(self, context: Context) -> Prediction:
        """For a phone between two neighbours on each side."""
        technique = self.options.technique
        if technique == "pentaphone" and (found := self._pentaphone(context)):
            return found
        if (key := context[1:4]) not in self._known:
            own = self._unit(context, 1, 3)
            found = (own,) if own else None
            technique = TECHNIQUES[technique] if technique == "pentaphone" else technique
            while not (found := found or self.attempt(technique, context)):
                technique = TECHNIQUES[technique]
            self._known[key] = found
        return self._known[key]

    def attempt(self, technique: str, context: Context) -> Prediction | None:
        return getattr(self, "_" + technique.replace("-", "_"))(context)

    def course(self, prediction: Prediction, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the residual of each frame."""
        params, parts = prediction[0].track(length), prediction[0].residual
        for second in prediction[1:]:
            params[length // 2 :] = second.track(length)[length // 2 :]
            parts = np.vstack([parts[:HALF], second.residual[HALF:]])
        if not self.options.compensate:
            return params, np.tile(self.library.tokens.residual, (length, 1))
        return params, frame_weights(length) @ parts

    def _unit(self, context: Context, first: int, last: int) -> Unit | None:
        """The trained unit with these places of the context."""
        found = self.library.unit(tuple(phone if first <= at <= last else ANY for at, phone in enumerate(context)))
        return found if found and found.count >= self.options.min_examples else None

    def _diphones(self, context: Context) -> tuple[Unit | None, Unit | None]:
        before, after = (
            self.backoff_diphones[1].get(context[1:3], context[1:3])[0],
            self.backoff_diphones[0].get(context[2:4], context[2:4])[1],
        )
        lent = (ANY, before, context[CENTRE], after, ANY)
        return self._unit(context, 1, 2) or self._unit(lent, 1, 2), self._unit(context, 2, 3) or self._unit(lent, 2, 3)

    def _joined(self, *halves: Unit) -> Prediction:
        if halves not in self._joins:
            self._joins[halves] = (joined(*halves),)
        return self._joins[halves]

    def _backoff(self, context: Context) -> Prediction:
        diphones = filter(None, self._diphones(context))
        return (max(diphones, key=lambda unit: unit.count, default=self.library.monophone(context[CENTRE])),)

    def _spectral(self, context: Context) -> Prediction | None:
        left, right = self._diphones(context)
        return (left, right) if left and right else None

    def _formant(self, context: Context) -> Prediction | None:
        pair = self._spectral(context)
        return self._joined(*pair) if pair else None

    def _diphone_monophone(self, context: Context) -> Prediction | None:
        (best,), monophone = self._backoff(context), self.library.monophone(context[CENTRE])
        if best is monophone:
            return None
        return self._joined(best, monophone) if best is self._diphones(context)[0] else self._joined(monophone, best)

    def _pentaphone(self, context: Context) -> Prediction | None:
        """The end of the triphone before this one is this phone's start, and so on the other side."""
        before, after = self._unit(context, 0, 2), self._unit(context, 2, 4)
        if not (before and after) and (self._unit(context, 1, 3) or not (before or after)):
            return None
        (left, right), monophone = self._diphones(context), self.library.monophone(context[CENTRE])
        return self._joined(before or left or monophone, after or right or monophone)

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        """The parameters that each aspect of a phone governs."""
        count, everything = self.library.cascade.formants, list(range(self.library.cascade.size))
        groups = (everything[VOICE:], [0, *everything[count:VOICE]], everything[1:count], everything)
        return dict(zip(ASPECTS, groups, strict=True))

    @cached_property
    def _distances(self) -> dict[str, np.ndarray]:
        """For each aspect, by place in a triphone and by two phones."""
        library, names = self.library, ["", *self.library.tokens.numbers]
        steady = library.tokens.values[:, 1:3].mean(axis=1)
        means = group_means(steady / (steady.std(axis=0) + 1e-6), library.tokens.contexts[:, CENTRE], len(names))
        heard = {
            aspect: np.array([np.linalg.norm(means[:, None, own] - means[:, own], axis=2)] * 3)
            for aspect, own in self._columns.items()
        }
        speech = library.tokens.speech.intersection(names)
        if not (known := phone_features(speech, self.options.phone_features)):
            return heard
        described = [at for at, name in enumerate(names) if name in known]
        nearest = np.array(described)[heard["whole"][0][:, described].argmin(axis=1)].tolist()
        features = [
            known.get(name, known[names[at]]) if name in speech else None
            for name, at in zip(names, nearest, strict=True)
        ]
        return {aspect: feature_distances(features, aspect) for aspect in ASPECTS}

    def _unlikeness(self, aspect: str, triphone: Sequence[int]) -> np.ndarray:
        """That of each triphone of the library."""
        distances, (others, _, _) = self._distances[aspect], self.library.triphones
        return np.sum([distances[place, phone][others[:, place]] for place, phone in enumerate(triphone)], axis=0)

    def _transform(self, context: Context) -> Prediction | None:
        """The outer points of a triphone with the right neighbours, and the inner ones of one with the right phone."""
        (others, _, counts), distances, found = (
            self.library.triphones,
            self._unlikeness("whole", context[1:4]),
            list[Unit](),
        )
        for places in ([0, 2], [1]):
            same = (others[:, places] == np.array(context[1:4])[places]).all(axis=1)
            if not len(rows := np.flatnonzero(same & (counts >= self.options.min_examples))):
                return None
            best = rows[np.lexsort((-counts[rows], distances[rows]))[0]]
            found += filter(None, [self.library.unit((ANY, *others[best].tolist(), ANY))])
        outer, inner = found
        values, times = outer.values.copy(), outer.times.copy()
        values[1:3], times[1:3] = inner.values[1:3], inner.times[1:3]
        return (replace(inner, count=0, values=values, times=times),)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """How far the values and the times of each triphone lie from those of its own monophone."""
        tokens, (others, which, _) = self.library.tokens, self.library.triphones
        points = np.stack([tokens.values, tokens.times], axis=1)
        flat, phones = points.reshape(len(points), -1), len(self.library.by_phone)
        means = group_means(flat, tokens.contexts[:, CENTRE], phones)[others[:, 1]]
        # The outer points lie in the neighbours, so a triphone has those as they are.
        means.reshape(-1, *points.shape[1:])[:, :, [0, 3]] = 0
        return (group_means(flat, which, len(others)) - means).reshape(-1, *points.shape[1:])

    def _trifeature(self, context: Context) -> Prediction:
        """Each group of parameters follows the triphones that agree with this one in the features behind it."""
        monophone, (_, _, counts) = self.library.monophone(context[CENTRE]), self.library.triphones
        points = np.array([monophone.values, monophone.times])
        points[:, [0, 3]] = 0
        for aspect, columns in list(self._columns.items())[:-1]:
            distances = self._unlikeness(aspect, context[1:4])
            order = np.argsort(distances)
            enough = min(int(np.searchsorted(np.cumsum(counts[order]), _TRIFEATURE_EXAMPLES)), len(order) - 1)
            rows = np.flatnonzero(distances <= distances[order[enough]])
            points[..., columns] += np.average(self._offsets[rows], 0, counts[rows])[..., columns]
        return (replace(monophone, count=0, values=points[0], times=points[1]),)


def open_predictor(
    corpus: AlignedCorpus, options: LibraryOptions, jobs: Jobs, categories: Categories | None = None
) -> Predictor:
    cascade = Cascade(corpus.config)
    tracks = open_tracks(corpus.data, sample_of(corpus), cascade, options.formant_dir, jobs)
    numbers = (tokens := Tokens.of(corpus, tracks)).numbers
    backoff_diphones: list[dict[Context, Context]] = [
        {(numbers[a], numbers[b]): (numbers[c], numbers[d]) for (a, b), (c, d) in own.items()}
        for own in (categories.backoff_diphones(corpus.diphone_counts(), list(numbers)) if categories else ({}, {}))
    ]
    return Predictor(Library(tokens, cascade), options, backoff_diphones)
