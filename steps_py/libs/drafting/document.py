"""What is done alike to an ELAN file and to a TextGrid that phrases are written into."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from itertools import count

from steps_py.libs.drafting.phrases import UNWRITABLE, WORDS_TIER, Phrase
from steps_py.libs.importing.annotation import Tier, folded
from steps_py.libs.importing.tier_names import speaker_of
from steps_py.libs.speech.voices import is_unnamed
from utils_py.ali.drafts import ADDED_WORDS_TIER

_OWN_TIER = "transcription"


class Document(ABC):
    """Its times are in milliseconds, on the clock of its tiers."""

    # The tiers of the transcription that the user's file has. A new file has none.
    transcriptions: Sequence[Tier] = ()

    @abstractmethod
    def tier_names(self) -> Container[str]: ...

    @abstractmethod
    def add_tier(self, name: str, speaker: str) -> None:
        """A tier that depends on none."""

    @abstractmethod
    def tiers_with(self, tier: Tier) -> list[str]:
        """The names of this tier of the transcription, and of all others that belong to its speaker."""

    @abstractmethod
    def copy_tiers(self, names: Mapping[str, str], speaker: str) -> None:
        """Add an empty tier like each key, with its value as the name."""

    @abstractmethod
    def add(self, tier: str, speaker: str, phrase: Phrase) -> None:
        """Write a phrase where the tier has no text. The tiers that come with it are named for `speaker`."""

    @abstractmethod
    def content(self) -> str:
        """The text of the file."""

    def add_by_speaker(self, phrases: Sequence[Phrase]) -> None:
        """Each speaker gets their tier of the transcription, or a new one."""
        speakers = list(dict.fromkeys(phrase.speaker for phrase in phrases)) or [""]
        is_alone = len(speakers) == 1 and (not speakers[0] or is_unnamed(speakers[0]))
        shown = {speaker: "" if is_alone else UNWRITABLE.sub("_", speaker) for speaker in speakers}
        tiers = {speaker: self._tier_for(shown[speaker], is_only_one=len(speakers) == 1) for speaker in speakers}
        for phrase in phrases:
            self.add(tiers[phrase.speaker], shown[phrase.speaker], phrase)

    def name_beside(self, kind: str, speaker: str) -> str:
        """For the tier of a speaker's words or the like. The user's file may have words of its own."""
        return _for_speaker(ADDED_WORDS_TIER if kind == WORDS_TIER and self.transcriptions else kind, speaker)

    def free_name(self, name: str) -> str:
        numbered = (f"{name}-{number}" for number in count(2))
        return next(each for each in numbered if each not in self.tier_names()) if name in self.tier_names() else name

    def _tier_for(self, speaker: str, is_only_one: bool) -> str:
        if not self.transcriptions:
            self.add_tier(name := _for_speaker(_OWN_TIER, speaker), speaker)
            return name
        for tier in self.transcriptions:
            if folded(speaker) in map(folded, (speaker_of(tier), tier.name)):
                return tier.name
        model = self.transcriptions[0]
        if is_only_one and not speaker_of(model) and len(self.transcriptions) == 1:
            return model.name
        speaker = speaker or "voice001"
        names = {name: self.free_name(_renamed(name, model, speaker)) for name in self.tiers_with(model)}
        self.copy_tiers(names, speaker)
        return names[model.name]


def _for_speaker(name: str, speaker: str) -> str:
    return f"{name}@{speaker}" if speaker else name


def _renamed(name: str, model: Tier, speaker: str) -> str:
    """The name of a tier that belongs to the speaker of `model`, for another speaker."""
    for old in filter(None, (speaker_of(model), speaker_of(replace(model, participant="")))):
        if "@" not in name and name.startswith(old):
            return speaker + name.removeprefix(old)
    return _for_speaker(name.partition("@")[0], speaker)
