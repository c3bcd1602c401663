"""The plan that gives rare and unseen quinphones more examples, if the corpus has the three triphones of each.

A quinphone is carried by the words in which it was wanted.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from steps_py.libs.context.triphones import Inventory, sentence_phones, triphones_of
from steps_py.libs.synthesis.plans.triphones import UTTERANCE_PHONES, shortfalls
from steps_py.libs.synthesis.protocol import Outcome, Plan, UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.lang.langdir import Lang

Quinphone = tuple[str, ...]
# Words, with "" for a pause.
_Phrase = tuple[str, ...]


def quinphones_of(phones: Sequence[str], lang: Lang) -> Iterator[tuple[int, Quinphone]]:
    """Each run of five phones that is three triphones, and where it starts."""
    for start in range(len(phones) - 4):
        if len(list(triphones_of(window := tuple(phones[start : start + 5]), lang))) == 3:
            yield start, window


def _carriers(sentences: Iterable[Sequence[str]], lang: Lang) -> dict[Quinphone, _Phrase]:
    """For each quinphone of the sentences, the fewest words that have it."""
    found: dict[Quinphone, _Phrase] = {}
    for words in sentences:
        padded = ("", *words, "")
        owners = [at for at, word in enumerate(padded) for _ in (lang.lexicon.get(word) or [(0,)])[0]]
        for start, quinphone in quinphones_of(sentence_phones(words, lang), lang):
            phrase = padded[owners[start] : owners[start + 4] + 1]
            found[quinphone] = min(found.get(quinphone, phrase), phrase, key=len)
    return found


def _ids(phrase: Iterable[str], lang: Lang) -> list[int]:
    return [phone for word in phrase for phone in (lang.lexicon[word][0] if word else [lang.optional_silence])]


def plan_quinphones(
    corpus: AlignedCorpus,
    repertoire: Mapping[str, frozenset[str]],
    sentences: Sequence[Sequence[str]] | None,
    unseen: int,
    rare: int,
    rng: np.random.Generator,
) -> Plan:
    """Without sentences, the wanted quinphones are those of the lexicon's words and of the transcripts."""
    lang, inventory = corpus.lang, Inventory.of(corpus.spoken(), corpus.lang)
    real = Counter(quinphone for _, phones in corpus.spoken() for _, quinphone in quinphones_of(phones, lang))
    if sentences is None:
        sentences = [*([word] for word in lang.lexicon), *map(corpus.data.words, corpus.segmentations)]
    carriers = _carriers(sentences, lang)
    asked, made, obstacles = shortfalls(real, carriers, unseen, rare), Counter[Quinphone](), {}
    for quinphone in asked:
        if lacking := ["-".join(own) for own in triphones_of(quinphone, lang) if not inventory.triphones[own]]:
            obstacles[quinphone] = ("a triphone has no real example", " ".join(lacking))
    said: defaultdict[str, list[_Phrase]] = defaultdict(list)
    while waiting := [own for own in asked if own not in obstacles and made[own] < asked[own]]:
        for quinphone in (waiting[index] for index in rng.permutation(len(waiting))):
            phones = lang.spell(_ids(carriers[quinphone], lang))
            able = [speaker for speaker, own in sorted(repertoire.items()) if own >= {*phones, lang.pause}]
            if not able:
                obstacles[quinphone] = ("no one speaker said all the phones of its words", "")
            elif made[quinphone] < asked[quinphone]:
                said[min(able, key=lambda speaker: len(said[speaker]))].append(carriers[quinphone])
                made.update(own for _, own in quinphones_of(phones, lang))
    specs = [spec for speaker, phrases in sorted(said.items()) for spec in _scripts(speaker, phrases, lang)]
    outcomes = [Outcome(q, real[q], n, made[q], *(obstacles[q] if made[q] < n else ())) for q, n in asked.items()]
    return Plan(dict(enumerate(specs)), outcomes, "quinphones")


def _scripts(speaker: str, phrases: list[_Phrase], lang: Lang) -> Iterator[UtteranceSpec]:
    words = [""]
    for number, phrase in enumerate(phrases, 1):
        words += phrase[words[-1] == phrase[0] == "" :]
        if number == len(phrases) or len(_ids(words, lang)) >= UTTERANCE_PHONES:
            words += [""] * bool(words[-1])
            yield UtteranceSpec(speaker, tuple(filter(None, words)), tuple(_ids(words, lang)))
            words = [""]
