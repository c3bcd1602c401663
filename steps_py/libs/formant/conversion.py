"""Speaker conversion in the formant domain: a man's voice to a woman's, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steps_py.libs.formant.cascade import NOISE, TILT, VOICE, Cascade

# From a man's voice to a woman's, the formants and their bandwidths rise by these factors,
FORMANT_RISE = 1.16
_BANDWIDTH_RISE = 1.2
# and the source gets darker and breathier.
_TILT_CHANGE = -0.4
_NOISE_CHANGE = 0.3


class Conversion(NamedTuple):
    """What a name in --voices stands for."""

    # 1 from a man's voice to a woman's, -1 the other way, and 0 for no change.
    direction: int
    # Of the audio, in Hz.
    pitch: float


VOICES = {
    "same": Conversion(direction=0, pitch=100.0),
    "female": Conversion(direction=1, pitch=190.0),
    "male": Conversion(direction=-1, pitch=100.0),
}


def convert_voice(params: np.ndarray, cascade: Cascade, direction: int) -> np.ndarray:
    """A copy of `params`, (frames, cascade.size), in a woman's voice if `direction` is 1, and in a man's if it is -1.

    The formants above F4 stand in for all that lie beyond the band, so they move less, and the highest stays.
    """
    formants = cascade.formants
    last_moved_fully = min(3, formants - 2)
    shares = np.interp(range(formants), [last_moved_fully, formants - 1], [1, 0])
    converted = params.copy()
    converted[:, :formants] += direction * np.log(FORMANT_RISE) * shares
    converted[:, formants:VOICE] += direction * np.log(_BANDWIDTH_RISE)
    converted[:, [TILT, NOISE]] += direction * np.array([_TILT_CHANGE, _NOISE_CHANGE])
    return converted
