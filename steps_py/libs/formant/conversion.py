"""Speaker conversion in the formant domain: a man's voice to a woman's, and back."""

from __future__ import annotations

import numpy as np

from steps_py.libs.formant.cascade import NOISE, TILT, Cascade

# For each conversion: how many steps it goes from a man's voice towards a woman's, and the pitch of its audio.
VOICES = {"same": (0, 100.0), "female": (1, 190.0), "male": (-1, 100.0)}
# In a step, the formants and their bandwidths rise by these factors. The voiced source gets darker and breathier.
FORMANT_RISE, _WIDENING, _TILT, _NOISE = 1.16, 1.2, -0.4, 0.3


def convert(params: np.ndarray, cascade: Cascade, steps: int) -> np.ndarray:
    """The highest formants stand in for all above the band, so they move less."""
    count, changed = cascade.formants, params.copy()
    changed[:, :count] += steps * np.log(FORMANT_RISE) * np.interp(range(count), [min(3, count - 2), count - 1], [1, 0])
    changed[:, count : 2 * count] += steps * np.log(_WIDENING)
    changed[:, [TILT, NOISE]] += steps * np.array([_TILT, _NOISE])
    return changed
