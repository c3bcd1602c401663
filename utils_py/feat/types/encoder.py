"""The inner layers of a frozen pretrained speech encoder, projected to a few columns, in Kaldi's frames."""

from __future__ import annotations

import hashlib
from collections.abc import Collection
from typing import Any

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.feat.encoder.checkpoint import locate
from utils_py.feat.encoder.joining import AudioEncoder, parts_of
from utils_py.feat.encoder.projection import parse_projection
from utils_py.feat.encoder.windows import MARGIN_SECONDS, encode_in_windows, load_encoders
from utils_py.feat.types.protocol import FRAME_DEFAULTS, FeatureType, Options, frame_centres

# The version of encoder.conf. Version 1 has no --precision, and means float32. Version 3 may join encoders.
VERSION = 3
PRECISIONS = ("float32", "int8")


class Encoder(FeatureType):
    """The features of a pretrained encoder.

    Their option file holds all that computing them again needs, the projection included. So whatever copies a
    data dir's conf/ keeps the features' meaning. `feat.encoder_fit` writes such a file.
    """

    name = "encoder"
    has_spectrum = False
    margin_seconds = MARGIN_SECONDS
    defaults = FRAME_DEFAULTS | {
        "use-energy": False,
        "version": 0,
        "encoder": "",
        "revision": "",
        "layers": "",
        "precision": "float32",
        "dim": 0,
        "projection": "",
    }

    def fetch(self, options: Options) -> None:
        for part in parts_of(options["encoder"], options["revision"]):
            locate(part.name, part.revision)

    def recognises(self, file_name: str, option_names: Collection[str]) -> bool:
        return self.name in file_name or "encoder" in option_names

    def unmet_condition(self, options: Options) -> str | None:
        if options["version"] > VERSION:
            return f"--version={VERSION}; a later trisynth wrote this file"
        if options["precision"] not in PRECISIONS:
            return "--precision to be " + " or ".join(PRECISIONS)
        is_whole = all(options[name] for name in ("version", "encoder", "revision", "layers"))
        try:
            parse_projection(options["projection"], options["dim"])
        except ValueError:
            is_whole = False
        return None if is_whole and options["dim"] > 0 else "the whole file, as make-feats --encoder writes it"

    def upgraded(self, options: Options) -> Options:
        return {**options, "version": VERSION}

    def meaning(self, options: Options) -> dict[str, Any]:
        """A projection fits one encoder, so its checksum stands for that too, wherever the encoder's files lie."""
        names = ("sample-frequency", "frame-shift", "subtract-mean", "layers", "dim")
        checksum = hashlib.sha256(options["projection"].encode()).hexdigest()
        return {name: options[name] for name in names} | {"projection": f"sha256:{checksum[:12]}"}

    def dim(self, options: Options) -> int:
        return int(options["dim"])

    def compute(self, samples: np.ndarray, options: Options) -> np.ndarray:
        centres = frame_centres(len(samples), options)  # (frames,), in seconds
        if not len(centres):
            return np.empty((0, self.dim(options)), np.float32)
        encoder = self.projected_encoder(options)
        steps = np.concatenate(list(encode_in_windows(encoder, samples, round(options["sample-frequency"]))))
        return _interpolated(steps, (centres * encoder.rate - encoder.first_centre) / encoder.stride)

    def projected_encoder(self, options: Options) -> AudioEncoder:
        """What gives the features of the encoder's own steps."""
        encoder, projection = encoder_of(options), parse_projection(options["projection"], options["dim"])
        if sum(encoder.widths) != len(projection):
            raise TrisynthError(
                f"{options['encoder']}: its layers {options['layers']} do not fit the projection in the option "
                "file. Restore conf/encoder.conf, or compute all the features again."
            )
        return _Projected(encoder, projection)

    def from_log_mel(self, options: Options) -> np.ndarray:
        raise TrisynthError(
            "this step needs MFCCs or filterbanks, and these features are an encoder's. Compute MFCCs in the same "
            "frames with make-feats --like <data> --hires true, and pass those; the alignments fit both."
        )


class _Projected:
    """An `AudioEncoder` whose outputs are those of another, times a projection of (layers * width, dim)."""

    def __init__(self, encoder: AudioEncoder, projection: np.ndarray) -> None:
        self._encoder, self._projection = encoder, projection
        self.rate, self.stride, self.first_centre = encoder.rate, encoder.stride, encoder.first_centre
        self.widths: tuple[int, ...] = projection.shape[1:]

    def encode(self, samples: np.ndarray) -> np.ndarray:
        return self._encoder.encode(samples) @ self._projection


def encoder_of(options: Options) -> AudioEncoder:
    return load_encoders(options["encoder"], options["revision"], options["layers"], options["precision"])


def _interpolated(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(places, dim): the rows, (steps, dim), at places that lie between them."""
    places = np.clip(places, 0, len(rows) - 1)
    before = places.astype(int)
    after = np.minimum(before + 1, len(rows) - 1)
    weights = (places - before).astype(np.float32)[:, None]
    return (1 - weights) * rows[before] + weights * rows[after]
