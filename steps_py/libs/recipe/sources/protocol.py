"""What the recipe needs of a source of speech."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.steps import Target
from steps_py.libs.experiment.study import WordSources
from steps_py.libs.recipe.presets import RecipeSettings

PARTS = ("train", "dev", "test")


@dataclass(frozen=True)
class Speech:
    """The outputs of stage 0. The data dirs are below data/raw, and may have features or not."""

    train: Target
    dev: Target
    test: Target
    # None where the user gave a lang dir.
    dict_dir: Target | None
    # For synthesis, and for every language model.
    target_text: Target | None = None
    # Pronunciations of dev and test words, for phone error rates alone.
    reference_lexicon: Target | None = None
    # A lexicon of further words to recognise.
    more_words: Path | None = None
    # Further transcribed speech, and audio without transcripts.
    more: Target | None = None
    untranscribed: Target | None = None
    # Transcripts of over a minute, with their audio.
    long: Target | None = None
    # names.json from import.
    names: Target | None = None
    # For the recogniser, if dev or test was split off what the user gave for training.
    whole_text: WordSources | None = None

    @property
    def parts(self) -> dict[str, Target]:
        return dict(zip(PARTS, (self.train, self.dev, self.test), strict=True))


@dataclass(frozen=True)
class Source(ABC):
    """Turns one kind of speech into data dirs and a dict dir. Only `speech` is required of a subclass."""

    settings: RecipeSettings

    # Whether the table has rows for the first GMMs, as a Kaldi recipe's has.
    scores_first_models = True
    # Whether the user came for a recogniser, and not for the figures on coverage and generators.
    is_for_a_recogniser = False

    @property
    def raw(self) -> Path:
        return self.settings.data / "raw"

    @property
    def withholds_rest(self) -> bool:
        """Whether --untranscribed stands for the source's own further speech, and not for a path."""
        return False

    def check(self, reads_speech: bool) -> None:  # noqa: B027
        """Raise TrisynthError, before any work, if the options name no such speech. Only stage 0 needs it on disk."""

    @abstractmethod
    def speech(self) -> Speech:
        """The targets of stage 0. Those that a source may or may not give are known once `train` has been made."""


def given(path: Path | None) -> Target | None:
    """A file or dir of the user's, if there is one."""
    return Target(path) if path else None


def if_made(target: Target) -> Target | None:
    return target if target.path.exists() else None
