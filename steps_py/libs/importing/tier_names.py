"""What the name of a tier says: whose speech it has, and whether it is a transcription.

The words are those of ELAN's templates, Toolbox, FLEx, SayMore and aligners.
"""

from __future__ import annotations

import glob
import re

from steps_py.libs.importing.annotation import Tier, folded
from utils_py.ali.drafts import ADDED_WORDS_TIER, STATUS_TIER, UNSURE_TIER

TRANSCRIPTION = re.compile(r"tx|txt|tran?s[ck]ri\w+|ort|orth|orth?o(gra\w+)?|utterances?|utt")
# A translation may have such a name too, as in 'French text'.
TEXT = re.compile(r"te[xk]s?t[eo]?|sentences?|phrases?|speech|default")
WORDS = re.compile(r"words?|wd")
_OTHER = re.compile(
    r"transla\w*|transl|tradu[cçkz]\w*|trad|(ü|ue)bersetzung|vertaling|перевод|terjemahan"
    r"|gls|gloss\w*|glos[ae]s?|morph\w*|segnum|notes?|comment\w*|title|markers?|gestures?|noises?"
    f"|{STATUS_TIER}|{UNSURE_TIER}"
)
# These are something else when they stand alone. A 'transcription with tones' is not.
_OTHER_ALONE = re.compile(r"free|phones?|phonemes?|syllables?|tones?|events?")
# Toolbox's markers for what is no transcription. They may also be someone's initials.
_OTHER_MARKER = re.compile(r"ft\w?|ge|gl|mb|ps|pos|ref|id|nt")
_PHONETIC = re.compile(r"ipa|phon[eé][tm]i\w+")
# The languages that fieldworkers most often translate into.
LANGUAGE = re.compile(
    r"en|eng|english|anglais|ingl[eé]s|fr|fra|french|fran[cç]ais|es|spa|spanish|espa[nñ]ol|castellano"
    r"|pt|por|portugu[eê]se?|deu|german|deutsch|dutch|italian|ru|rus|russian|zh|chinese|mandarin|japanese|arabic"
    r"|ind|indonesian?|malay|swahili|hindi|nepali|thai|pisin|bislama|kriol"
)


def words_of(name: str) -> list[str]:
    """In their own case, and without any speaker after an @. A capital within a word starts another."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", name.partition("@")[0]))


def says(name: str, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(folded(word)) for word in words_of(name))


def says_other(name: str) -> bool:
    """Whether a tier or a type is called something that is no transcription."""
    if name.startswith(ADDED_WORDS_TIER):
        return True
    return says(name, _OTHER) or (says(name, _OTHER_ALONE) and not says(name, TRANSCRIPTION) and not says(name, TEXT))


def has_other_marker(tier: Tier) -> bool:
    """Capitals beside other words, as in MB_phrase, are initials, and so is what stands before a dash."""
    words = words_of(tier.name.rpartition(" - ")[2])
    return any(_OTHER_MARKER.fullmatch(word.lower()) and not (word.isupper() and words[1:]) for word in words)


def is_qualified(tier: Tier) -> bool:
    """Whether it is the text in some language or notation, which suggests that another tier has another."""
    return any(says(tier.name, pattern) for pattern in (LANGUAGE, _PHONETIC, _OTHER_ALONE))


def is_just_text(tier: Tier) -> bool:
    """Whether a word such as 'text' is all that the name has beside the speaker."""
    words = words_of(kind_of(tier))
    return bool(words) and all(TEXT.fullmatch(folded(word)) for word in words)


def speaker_of(tier: Tier) -> str:
    """The participant, or the speaker in a name such as tx@Ana or 'Ana - words'. It may be empty."""
    return tier.participant or tier.name.partition("@")[2] or _before_dash(tier.name)


def kind_of(tier: Tier) -> str:
    """A shell pattern that fits this tier and its like for other speakers, such as tx@*."""
    stem, at, _ = tier.name.partition("@")
    if at and stem:
        return f"{glob.escape(stem)}@*"
    for speaker in filter(None, [_before_dash(stem), tier.participant, *tier.participant.split()[:1]]):
        if re.match(rf"{re.escape(speaker)}[\W_]+\w", stem):
            return "*" + glob.escape(stem.removeprefix(speaker))
    return glob.escape(tier.name)


def _before_dash(name: str) -> str:
    speaker, _, role = name.rpartition(" - ")
    roles = (TRANSCRIPTION, TEXT, WORDS, _OTHER, _OTHER_ALONE)
    return speaker if speaker and any(says(role, pattern) for pattern in roles) else ""
