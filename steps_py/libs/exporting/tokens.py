"""How to write the tokens of a CTC network, for a program that only strings them together."""

from __future__ import annotations

import unicodedata
from collections import defaultdict

from steps_py.libs.decoding.lm import LanguageModel, word_phones

# An orthography is taken as one spelling for each phone if that gets this share of the lexicon's words right.
_MIN_SPELT = 0.5


def spellings_of_phones(lm: LanguageModel) -> dict[str, str] | None:
    """The usual letters of each speech phone. None for an orthography like that of English, which has no such."""
    entries = [entry for entry in word_phones(lm.lang) if set(entry.phones) <= set(lm.lang.speech_phones)]
    words = {_decomposed(entry.word): entry.phones for entry in entries if entry.word not in lm.subwords}
    candidates = {phone: {_decomposed(phone)} for phone in lm.lang.speech_phones}
    for entry in entries:
        letters = lm.subwords[entry.word].letters if entry.word in lm.subwords else entry.word
        if len(entry.phones) == 1 and letters:
            candidates[entry.phones[0]].add(_decomposed(letters))
    words_with = defaultdict(list)
    for word, phones in words.items():
        for phone in set(phones):
            words_with[phone].append(word)

    def usual_letters(phone: str) -> str:
        """Those that most of the phone's words have. Of such as "c" and "ch", the longer."""
        return max(
            sorted(candidates[phone]), key=lambda each: (sum(each in word for word in words_with[phone]), len(each))
        )

    spellings = {phone: usual_letters(phone) for phone in candidates}
    num_spelt = sum("".join(map(spellings.__getitem__, phones)) == word for word, phones in words.items())
    if num_spelt < _MIN_SPELT * len(words):
        return None
    return {phone: unicodedata.normalize("NFC", letters) for phone, letters in spellings.items()}


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFD", text)
