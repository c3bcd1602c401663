"""What joins plans to generators: a plan says which phones to make, and a generator makes their frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Script:
    """One utterance of a plan."""

    # The real speaker in whose voice it is said.
    speaker: str
    words: tuple[str, ...]
    # Phone ids of the lang dir, with word positions and pauses.
    phones: tuple[int, ...]


class Generator(Protocol):
    def generate(
        self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Features like the source's, and the frames of each phone, which are no fewer than `shortest`."""
