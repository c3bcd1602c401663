"""In an ELAN file or a TextGrid that may have no text yet: the tiers of the transcription, and the recording."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from steps_py.libs.importing import tier_names as names
from steps_py.libs.importing.annotation import Annotation, Tier
from steps_py.libs.importing.pairing import AudioIndex
from steps_py.libs.importing.tier_choice import Guess
from steps_py.libs.importing.tier_names import kind_of, says, speaker_of
from steps_py.libs.importing.tiers import fitting_tiers
from utils_py.data.media import AUDIO_SUFFIXES
from utils_py.errors import TrisynthError, examples

_LISTED_TIERS = 12


def transcription_tiers(annotation: Annotation, patterns: Sequence[str]) -> list[Tier]:
    """Those that fit `patterns`, or else those that import would read, with their like for other speakers."""
    tiers = [tier for tier in annotation.tiers if not tier.has_points]
    named = {tier for pattern in patterns for tier in fitting_tiers(tiers, pattern)}
    chosen = [tier for tier in tiers if tier in named] if patterns else _guessed(tiers)
    if not chosen:
        cause = "no tier fits --tier" if patterns else "it is not clear which tier is for the transcription"
        listed = examples((tier.name for tier in tiers), limit=_LISTED_TIERS) or "none"
        raise TrisynthError(f"{annotation.path}: {cause}. Its tiers are {listed}: name the right one with --tier.")
    return chosen


def _guessed(tiers: Sequence[Tier]) -> list[Tier]:
    """Empty if there is a doubt."""
    plain = [
        tier
        for tier in tiers
        if not (names.says_other(tier.name) or names.has_other_marker(tier) or names.is_qualified(tier))
        and not (tier.has_vocabulary or tier.is_symbolic_subdivision or says(tier.name, names.WORDS))
    ]
    guess = Guess(tiers)
    kinds_with_text = set() if guess.rivals else set(map(kind_of, guess.kept))
    by_plainness = (
        [tier for tier in tiers if kind_of(tier) in kinds_with_text and all(map(guess.is_sure_of, guess.kept))],
        [tier for tier in plain if says(tier.name, names.TRANSCRIPTION)],
        [tier for tier in plain if names.is_just_text(tier) and tier.name != "default"],
        [tier for tier in plain if tier.name != "default" or tier.texts or len(plain) == 1],
    )
    chosen = next(filter(None, by_plainness), [])
    speakers = [speaker_of(tier) or (tier.parent and "?") or tier.name for tier in chosen]
    has_one_for_each = len(set(speakers)) == len(speakers)
    return chosen if has_one_for_each and not {tier.parent for tier in chosen} & {tier.name for tier in chosen} else []


def recording_of(annotation: Annotation) -> Path:
    """The recording beside the file, as import would pair them, or else one that it links to."""
    folder = annotation.path.parent
    beside = [Path(path.name) for path in sorted(folder.iterdir()) if path.suffix.lower() in AUDIO_SUFFIXES]
    found = AudioIndex(sorted(beside, key=_rank)).recordings_of(Path(annotation.path.name), annotation.media)
    candidates = [folder / name for name in found] if len(found) == 1 else sorted(_linked(annotation), key=_rank)
    if not candidates:
        raise TrisynthError(
            f"{annotation.path}: its recording is neither beside it nor where it links to. "
            "Put that into the same folder, under the same name."
        )
    return candidates[0]


def _linked(annotation: Annotation) -> Iterator[Path]:
    for link in annotation.links:
        path = annotation.path.parent / re.sub("^file:", "", str(link.path))
        if path.suffix.lower() in AUDIO_SUFFIXES and os.access(path, os.R_OK) and path.is_file():
            yield path


def _rank(audio: Path) -> int:
    """Lossless formats come first."""
    return AUDIO_SUFFIXES.index(audio.suffix.lower())
