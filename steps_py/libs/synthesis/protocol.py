"""What joins plans to generators: a plan says which phones to make, and a generator makes their frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Obstacle, Triphone
from steps_py.libs.synthesis.provenance import LeftOut, Units
from steps_py.libs.trajectory.model import TrajectoryModel
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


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
    """How many examples a context had, needed and got."""

    # A triphone or a quinphone.
    phones: tuple[str, ...]
    real: int
    asked: int
    # Words carry other contexts too, so this may exceed `asked`.
    made: int
    # If it fell short: why, and the phones at fault.
    reason: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Plan:
    """The utterances to make, and what they are meant to do for the contexts that the corpus lacks."""

    # By their numbers, from 0.
    specs: Mapping[int, UtteranceSpec]
    # The examples that the plan set out to make of each triphone.
    asked: Mapping[Triphone, int]
    # For each of those that may have fallen short.
    obstacles: Mapping[Triphone, Obstacle]
    # Of a quinphone plan alone.
    quinphones: list[Outcome] | None = None


class Speech(NamedTuple):
    """One utterance, as a generator makes it."""

    # (frames, dim), like the source's.
    features: np.ndarray
    # (phones,), the frames of each phone.
    lengths: np.ndarray
    # Gives pre-emphasised samples that are close to the features, if the generator's model can.
    sound: Callable[[np.random.Generator], np.ndarray] | None = None
    # Says how it was put together, for units.tsv, if the generator has units.
    units: Callable[[], Units] | None = None
    # (samples,), 16-bit: the audio that the features were computed from, if the generator makes that first.
    audio: np.ndarray | None = None


class Generator(Protocol):
    """Turns phones into frames. Jobs get a copy of it, so it must pickle."""

    def repertoire(self) -> dict[str, frozenset[str]]:
        """The phones that each speaker can say, in any order."""

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """Say `phones`, which have no word-position marks, in the voice of a real speaker.

        shortest: (phones,), the fewest frames that each phone may have.
        rng:      the source of every random choice.
        """


@dataclass(frozen=True)
class GeneratorSources:
    """What a generator may be built from."""

    corpus: AlignedCorpus
    # From --categories: a missing diphone may borrow from others within these.
    categories: Categories | None
    jobs: Jobs
    # The trajectory model of the corpus, for a generator that asks for it with `needs_trajectories`.
    trajectories: TrajectoryModel | None = None
    # Whether Speech.sound should be made of the corpus's own audio, if the generator can do that.
    real_audio: bool = False


@dataclass(frozen=True)
class NoOptions:
    """The options of a generator that has none."""


@dataclass(frozen=True)
class GeneratorType:
    """An entry in the table of generators."""

    # Builds the generator, given an instance of `options`.
    build: Callable[[GeneratorSources, Any], Generator]
    # A dataclass of option() fields, which augment and synthesise then take.
    options: type = NoOptions
    # What --plan auto means for it: text or triphones.
    default_plan: str = "text"
    # Whether each speaker can say the diphones of all, and not only their own.
    shares_diphones: bool = True
    needs_trajectories: bool = False
    # Whether it can work in features that have no spectrum and cannot be computed from audio.
    takes_any_features: bool = False
    # Whether its sound can be made of the corpus's own audio.
    takes_real_audio: bool = False
    # For left_out.tsv: given the generator and its corpus, the real phones that it does not draw on.
    left_out: Callable[[Any, AlignedCorpus], Iterable[LeftOut]] | None = None
