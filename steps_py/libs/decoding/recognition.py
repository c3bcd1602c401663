"""What every search of a decoding graph takes and gives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The beam is in the units of the graph's costs. It narrows or widens to keep the active states within their bounds.
BEAM = 12.0
MIN_ACTIVE = 40
MAX_ACTIVE = 3000


class Setting(NamedTuple):
    """The weight of the graph against the acoustic scores, and what each word adds to the graph's cost."""

    lm_weight: float
    penalty: float = 0.0

    def __str__(self) -> str:
        return f"weight {self.lm_weight:g}" + (f" and penalty {self.penalty:g}" if self.penalty else "")


class Recognition(NamedTuple):
    """The best words for an utterance, and how likely the model finds each phone in each frame.

    posteriors: (frames, 1 + phones). Silence, or the blank, comes first, and then the sorted speech phones.
    """

    words: list[str]
    posteriors: np.ndarray
