"""Several encoders side by side, as in a+b. Their names, revisions and layers are each joined by a plus."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from utils_py.errors import TrisynthError, excerpt
from utils_py.runtime.options import convert_list

PLUS = "+"


class AudioEncoder(Protocol):
    """What features need of one encoder, or of several."""

    # The audio's samples a second, the samples from one output step to the next, and the middle of the first step.
    rate: int
    stride: int
    first_centre: float
    # The columns of each encoder's output.
    widths: tuple[int, ...]

    def encode(self, samples: np.ndarray) -> np.ndarray:
        """(steps, sum of the widths), for (samples,) at `rate` on the scale of 16-bit integers."""


class Part(NamedTuple):
    """One of the encoders. An empty revision, or no layers, stands for the usual."""

    name: str
    revision: str
    layers: tuple[int, ...]


def parts_of(encoder: str, revision: str = "", layers: str = "") -> list[Part]:
    """The encoders of an option. One dir may hold several, as 1/, 2/ and so on."""
    names = encoder.split(PLUS)
    if Path(encoder).is_dir():
        numbered = takewhile(Path.is_file, (Path(encoder, str(number), "config.json") for number in count(1)))
        names = [str(config.parent) for config in numbered] or [encoder]
    revisions, layer_lists = (text.split(PLUS) if text else [""] * len(names) for text in (revision, layers))
    if not all(names) or not len(names) == len(revisions) == len(layer_lists):
        raise TrisynthError(
            f"{excerpt(encoder, 200)}: expected names with one + between them, and as many revisions and lists of "
            "layers, as in --encoder a+b --encoder-layers 14,16+3,4."
        )
    numbers = [tuple(convert_list(text, int, "--encoder-layers")) for text in layer_lists]
    return list(map(Part, names, revisions, numbers))


class JoinedEncoder:
    """The steps are those of the first encoder. Beside each stands the nearest step of every other."""

    def __init__(self, encoders: Sequence[AudioEncoder], name: str) -> None:
        first = encoders[0]
        if any((each.rate, each.stride) != (first.rate, first.stride) for each in encoders):
            raise TrisynthError(f"{name}: these encoders differ in their rates of samples or of steps. Choose one.")
        self._encoders = encoders
        self.rate, self.stride, self.first_centre = first.rate, first.stride, first.first_centre
        self.widths = tuple(width for each in encoders for width in each.widths)
        # For each encoder: its step that is nearest to the first one's step 0.
        self.leads = [round((first.first_centre - each.first_centre) / first.stride) for each in encoders]

    def encode(self, samples: np.ndarray) -> np.ndarray:
        outputs = [each.encode(samples) for each in self._encoders]  # each (its steps, its width)
        steps = np.arange(len(outputs[0]))
        return np.hstack(
            [own.take(steps + lead, axis=0, mode="clip") for own, lead in zip(outputs, self.leads, strict=True)]
        )
