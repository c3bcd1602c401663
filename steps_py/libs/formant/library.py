"""The library: phones in any context, each as a piecewise-linear track for every parameter."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numba import njit

from steps_py.libs.formant.cascade import Cascade
from steps_py.libs.formant.tokens import CENTRE, PARTS, Tokens, frame_weights, part_weights
from steps_py.libs.numeric.moments import group_means

# Five phone numbers, with ANY for a neighbour that is left open.
Context = tuple[int, ...]
ANY = -1
HALF = PARTS // 2


@njit(cache=True)
def _track(values: np.ndarray, times: np.ndarray, length: int) -> np.ndarray:
    params, knots = np.empty((length, values.shape[1]), np.float32), np.empty(4)
    for column in range(values.shape[1]):
        for point in range(4):
            knots[point] = times[point, column] + length * (point // 2)
        # In a short phone the two transitions meet, with no steady part between them.
        if knots[1] > knots[2]:
            knots[1] = knots[2] = (knots[1] + knots[2]) / 2
        knots[0], knots[3] = min(knots[0], knots[1]), max(knots[2], knots[3])
        for frame in range(length):
            value = values[0, column]
            for point in range(3):
                share = (frame + 0.5 - knots[point]) / (knots[point + 1] - knots[point] + 1e-6)
                value += min(max(share, 0.0), 1.0) * (values[point + 1, column] - values[point, column])
            params[frame, column] = value
    return params


@dataclass(frozen=True, eq=False)
class Unit:
    """A phone in some context, trained or predicted. `values` and `times` are as a token's."""

    count: int
    values: np.ndarray
    times: np.ndarray
    log_length: float
    # By part and channel: what the real examples have and the track lacks.
    residual: np.ndarray

    @property
    def length(self) -> int:
        return round(np.exp(self.log_length))

    def track(self, length: int) -> np.ndarray:
        return _track(self.values, self.times, length)


def joined(first: Unit, second: Unit) -> Unit:
    """The first two points of one, and the last two of the other."""
    return Unit(
        0,
        np.vstack([first.values[:2], second.values[2:]]),
        np.vstack([first.times[:2], second.times[2:]]),
        (first.log_length + second.log_length) / 2,
        np.vstack([first.residual[:HALF], second.residual[HALF:]]),
    )


@dataclass(frozen=True)
class Library:
    """A unit is trained when it is first asked for."""

    tokens: Tokens
    cascade: Cascade
    _units: dict[Context, Unit | None] = field(default_factory=dict)

    @cached_property
    def by_phone(self) -> list[np.ndarray]:
        centres = self.tokens.contexts[:, CENTRE]
        return [np.flatnonzero(centres == phone) for phone in range(len(self.tokens.numbers) + 1)]

    @cached_property
    def triphones(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct ones, which of them each token is, and their counts."""
        found, which, counts = np.unique(self.tokens.contexts[:, 1:4], False, True, True, axis=0)
        return found, which.ravel(), counts

    def unit(self, context: Context) -> Unit | None:
        if context not in self._units:
            rows = self.by_phone[context[CENTRE]]
            rows = rows[((self.tokens.contexts[rows] == context) | (np.array(context) == ANY)).all(axis=1)]
            self._units[context] = self.trained(rows) if len(rows) else None
        return self._units[context]

    def monophone(self, phone: int) -> Unit:
        found = self.unit((ANY, ANY, phone, ANY, ANY))
        assert found is not None
        return found

    def trained(self, rows: np.ndarray) -> Unit:
        tokens = self.tokens
        values, times, parts = (own[rows].mean(axis=0) for own in (tokens.values, tokens.times, tokens.parts))
        unit = Unit(len(rows), values, times, float(np.log(tokens.lengths[rows]).mean()), parts)
        parts -= part_weights(unit.length) @ self.cascade.channels(unit.track(unit.length))
        return unit

    def deviations(self) -> np.ndarray:
        """Each real frame, less the mean of its phone's examples that share the nearer neighbour."""
        tokens, size, halves = self.tokens, len(self.by_phone), []
        for side, parts in ((CENTRE - 1, tokens.parts[:, :HALF]), (CENTRE + 1, tokens.parts[:, HALF:])):
            kinds, which = np.unique(tokens.contexts[:, CENTRE] * size + tokens.contexts[:, side], return_inverse=True)
            halves.append(group_means(parts.reshape(len(parts), -1), which, len(kinds)).astype(np.float32)[which])
        means = np.hstack(halves).reshape(tokens.parts.shape)
        expected = [frame_weights(length) @ own for length, own in zip(tokens.lengths.tolist(), means, strict=True)]
        return tokens.frames - np.concatenate(expected)
