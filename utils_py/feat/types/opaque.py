"""Features of which only the columns and the frame shift are known, such as PLP, normalised or LDA features."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.feat.types.protocol import FRAME_DEFAULTS, FeatureType, Options

_VERSION = 1


class Opaque(FeatureType):
    """Features of an unknown kind, which are spliced and sampled as they are, and have no tie to audio."""

    name = "opaque"
    has_spectrum = False
    can_compute = False
    defaults = FRAME_DEFAULTS | {"use-energy": False, "version": 0, "dim": 0}

    @staticmethod
    def options(dim: int, shift_milliseconds: float) -> Options:
        length = max(shift_milliseconds, FRAME_DEFAULTS["frame-length"])
        return {"version": _VERSION, "dim": dim, "frame-shift": shift_milliseconds, "frame-length": length}

    def unmet_condition(self, options: Options) -> str | None:
        if options["version"] > _VERSION:
            return f"--version={_VERSION}; a later trisynth wrote this file"
        return None if options["dim"] > 0 else "--dim, the number of columns"

    def dim(self, options: Options) -> int:
        return int(options["dim"])

    def compute(self, samples: np.ndarray, options: Options) -> np.ndarray:
        _refuse()

    def from_log_mel(self, options: Options) -> np.ndarray:
        _refuse()


def _refuse() -> NoReturn:
    raise TrisynthError(
        "this step needs raw MFCCs or filterbanks, and these features are of another kind. "
        "Compute some with trisynth make-feats, and pass those; the alignments fit both."
    )
