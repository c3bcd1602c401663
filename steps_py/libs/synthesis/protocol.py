"""What joins plans to generators: a plan says which phones to make, and a generator makes their frames."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np


@dataclass(frozen=True)
class UtteranceSpec:
    """One utterance of a plan."""

    # The real speaker in whose voice it is said.
    speaker: str
    words: tuple[str, ...]
    # Phone ids of the lang dir, with word positions and pauses.
    phones: tuple[int, ...]


@dataclass(frozen=True)
class Outcome:
    # A triphone or a quinphone.
    phones: tuple[str, ...]
    real: int
    asked: int
    # Words carry other contexts too, so this may exceed `asked`.
    made: int
    reason: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Plan:
    # By their numbers, from 0.
    specs: Mapping[int, UtteranceSpec]
    outcomes: list[Outcome]
    # What the outcomes are about: triphones or quinphones.
    contexts: str = "triphones"


class Speech(NamedTuple):
    # Like the source's.
    features: np.ndarray
    # The frames of each phone.
    lengths: np.ndarray
    # Gives pre-emphasised samples that are close to the features, if the generator's model can.
    sound: Callable[[np.random.Generator], np.ndarray] | None = None


class Generator(Protocol):
    def repertoire(self) -> dict[str, frozenset[str]]:
        """The phones that each speaker can say, in any order."""

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """No phone has fewer frames than `shortest`."""
