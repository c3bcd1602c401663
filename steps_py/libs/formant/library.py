"""The library: phones in any context, each as a piecewise-linear track for every parameter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.formant.tokens import CENTRE, PARTS, POINTS, TRIPHONE, Tokens, frame_weights, part_weights
from steps_py.libs.numeric.compiled import compiled
from steps_py.libs.numeric.moments import group_means

# Five phone numbers, with ANY for a neighbour that is left open.
Context = tuple[int, ...]
ANY = -1
# The parts in each half of a phone.
HALF = PARTS // 2


@compiled()
def _interpolate(values: np.ndarray, times: np.ndarray, length: int) -> np.ndarray:
    """The broken lines through a unit's points, (length, parameters), at the middle of each frame."""
    params = np.empty((length, values.shape[1]), np.float32)
    knots = np.empty(POINTS)
    for column in range(values.shape[1]):
        for point in range(POINTS):
            boundary = 0 if point < 2 else length
            knots[point] = times[point, column] + boundary
        # In a short phone the two transitions meet, with no steady part between them.
        if knots[1] > knots[2]:
            knots[1] = knots[2] = (knots[1] + knots[2]) / 2
        knots[0] = min(knots[0], knots[1])
        knots[3] = max(knots[2], knots[3])
        for frame in range(length):
            value = values[0, column]
            for point in range(POINTS - 1):
                progress = (frame + 0.5 - knots[point]) / (knots[point + 1] - knots[point] + 1e-6)
                value += min(max(progress, 0.0), 1.0) * (values[point + 1, column] - values[point, column])
            params[frame, column] = value
    return params


@dataclass(frozen=True, eq=False)
class Unit:
    """A phone in some context, trained or predicted."""

    # The tokens that it was trained on; 0 if it is predicted.
    count: int
    values: np.ndarray  # (POINTS, parameters)
    times: np.ndarray  # (POINTS, parameters), in frames, counted as in Tokens
    # The mean log of its length in frames.
    log_length: float
    residual: np.ndarray  # (PARTS, channels), what the real tokens have and the track lacks

    @property
    def length(self) -> int:
        """Its typical length in frames."""
        return round(np.exp(self.log_length))

    def track(self, length: int) -> np.ndarray:
        """The cascade's parameters, (length, parameters). The transitions keep their pace at any length."""
        return _interpolate(self.values, self.times, length)


def concatenate_units(first: Unit, second: Unit) -> Unit:
    """A unit that starts as `first` and ends as `second` (Blomberg, "Formant concatenation of diphone pairs")."""
    return Unit(
        count=0,
        values=np.vstack([first.values[:2], second.values[2:]]),
        times=np.vstack([first.times[:2], second.times[2:]]),
        log_length=(first.log_length + second.log_length) / 2,
        residual=np.vstack([first.residual[:HALF], second.residual[HALF:]]),
    )


class TriphoneInventory(NamedTuple):
    """The distinct triphones among the tokens."""

    phones: np.ndarray  # (triphones, 3), phone numbers
    counts: np.ndarray  # (triphones,)
    of_token: np.ndarray  # (tokens,), rows of `phones`


@dataclass(frozen=True)
class Library:
    """The units that can be trained from some tokens (Blomberg, "Triphone training").

    A unit is the mean of the tokens that match its context, and is trained when it is first asked for.
    """

    tokens: Tokens
    cascade: Cascade
    _units: dict[Context, Unit | None] = field(default_factory=dict)

    @cached_property
    def tokens_by_phone(self) -> list[np.ndarray]:
        """For each phone number, the indices of its tokens."""
        centres = self.tokens.contexts[:, CENTRE]
        return [np.flatnonzero(centres == phone) for phone in range(len(self.tokens.phones))]

    @cached_property
    def triphones(self) -> TriphoneInventory:
        windows = self.tokens.contexts[:, TRIPHONE]
        phones, of_token, counts = np.unique(windows, return_inverse=True, return_counts=True, axis=0)
        return TriphoneInventory(phones, counts, of_token.ravel())

    def unit(self, context: Context) -> Unit | None:
        """The unit of a context, or None if no token matches it."""
        if context not in self._units:
            candidates = self.tokens_by_phone[context[CENTRE]]
            agrees = (self.tokens.contexts[candidates] == context) | (np.array(context) == ANY)
            matches = candidates[agrees.all(axis=1)]
            self._units[context] = self._train(matches) if len(matches) else None
        return self._units[context]

    def monophone(self, phone: int) -> Unit:
        """The unit of all tokens of a phone. Every phone with a number has some."""
        unit = self.unit((ANY, ANY, phone, ANY, ANY))
        assert unit is not None
        return unit

    def triphone(self, phones: Sequence[int]) -> Unit:
        """The unit of a row of `triphones.phones`."""
        unit = self.unit((ANY, *phones, ANY))
        assert unit is not None
        return unit

    def _train(self, matches: np.ndarray) -> Unit:
        values = self.tokens.values[matches].mean(axis=0)
        times = self.tokens.times[matches].mean(axis=0)
        log_length = float(np.log(self.tokens.lengths[matches]).mean())
        length = round(np.exp(log_length))
        synthesised = self.cascade.channels(_interpolate(values, times, length))
        residual = self.tokens.parts[matches].mean(axis=0)
        residual -= part_weights(length) @ synthesised
        return Unit(len(matches), values, times, log_length, residual)

    def deviations(self) -> np.ndarray:
        """(frames, channels): each real frame, less the mean of its phone's tokens that share the nearer neighbour."""
        tokens = self.tokens
        first_halves = self._diphone_means(tokens.parts[:, :HALF], CENTRE - 1)
        second_halves = self._diphone_means(tokens.parts[:, HALF:], CENTRE + 1)
        means = np.hstack([first_halves, second_halves]).reshape(tokens.parts.shape)
        expected = [frame_weights(length) @ parts for length, parts in zip(tokens.lengths.tolist(), means, strict=True)]
        return tokens.frames - np.concatenate(expected)

    def _diphone_means(self, parts: np.ndarray, side: int) -> np.ndarray:
        """For each token, the flattened mean `parts` of the tokens with its phone and its neighbour at `side`."""
        contexts = self.tokens.contexts
        keys = contexts[:, CENTRE] * len(self.tokens.phones) + contexts[:, side]
        diphones, of_token = np.unique(keys, return_inverse=True)
        means = group_means(parts.reshape(len(parts), -1), of_token, len(diphones))
        return means.astype(np.float32)[of_token]
