"""The plan that gives rare and unseen quinphones more examples, if the corpus has the three triphones of each.

A quinphone is carried by the words in which it was wanted.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from steps_py.libs.context.triphones import Inventory, sentence_phones, triphones_of
from steps_py.libs.synthesis.plans.speakers import SpeakerQueue
from steps_py.libs.synthesis.plans.triphones import UTTERANCE_PHONES, shortfalls
from steps_py.libs.synthesis.protocol import Outcome, Plan, UtteranceSpec
from utils_py.ali.aligned import AlignedCorpus
from utils_py.lang.langdir import Lang

Quinphone = tuple[str, ...]
# Words, with _PAUSE where a pause comes.
_Phrase = tuple[str, ...]
_PAUSE = ""
_WIDTH = 5


def plan_quinphones(
    corpus: AlignedCorpus,
    repertoire: Mapping[str, frozenset[str]],
    sentences: Sequence[Sequence[str]] | None,
    unseen: int,
    rare: int,
    weights: Mapping[str, float],
    rng: np.random.Generator,
) -> Plan:
    """Do for quinphones what `plan_triphones` does for triphones, as Badenhorst and Davel propose in section VI.

    repertoire: the phones that each speaker can say.
    sentences:  those whose quinphones are wanted; if None, the lexicon's words and the transcripts.
    weights:    those of speaker_weights().
    """
    lang = corpus.lang
    if sentences is None:
        single_words = [[word] for word in lang.lexicon]
        sentences = [*single_words, *map(corpus.data.words, corpus.segmentations)]
    carriers = _shortest_carriers(sentences, lang)
    real = Counter(
        quinphone for _, phones in corpus.speakers_and_phones() for _, quinphone in quinphones_of(phones, lang)
    )
    asked = shortfalls(real, carriers, unseen, rare)
    obstacles = _missing_triphones(asked, Inventory.of_corpus(corpus), lang)

    made: Counter[Quinphone] = Counter()
    phrases_by_speaker: defaultdict[str, list[_Phrase]] = defaultdict(list)
    queues = _queues_by_repertoire(repertoire)

    def is_pending(quinphone: Quinphone) -> bool:
        return quinphone not in obstacles and made[quinphone] < asked[quinphone]

    # One example of each in every round, so that the examples of a quinphone get different neighbours.
    while pending := list(filter(is_pending, asked)):
        for index in rng.permutation(len(pending)):
            quinphone = pending[index]
            phones = lang.spell(_phone_ids(carriers[quinphone], lang))
            needed = {*phones, lang.pause}
            able_queues = [queue for covered, queue in queues.items() if needed <= covered]
            if not able_queues:
                obstacles[quinphone] = ("no one speaker said all the phones of its words", "")
            elif is_pending(quinphone):
                queue = min(able_queues, key=SpeakerQueue.front)
                _, least_busy = queue.front()
                phrases_by_speaker[least_busy].append(carriers[quinphone])
                queue.requeue(len(phrases_by_speaker[least_busy]) / weights[least_busy])
                made.update(carried for _, carried in quinphones_of(phones, lang))

    specs: list[UtteranceSpec] = []
    for speaker, phrases in sorted(phrases_by_speaker.items()):
        specs += _chain(speaker, phrases, lang)
    # The joins between phrases have quinphones too.
    made = Counter(quinphone for spec in specs for _, quinphone in quinphones_of(lang.spell(spec.phones), lang))
    outcomes = []
    for quinphone, count in asked.items():
        reason, detail = obstacles[quinphone] if made[quinphone] < count else ("", "")
        outcomes.append(Outcome(quinphone, real[quinphone], count, made[quinphone], reason, detail))
    return Plan(dict(enumerate(specs)), {}, {}, outcomes)


def quinphones_of(phones: Sequence[str], lang: Lang) -> Iterator[tuple[int, Quinphone]]:
    """Each run of five phones that is three triphones, after the position at which it starts."""
    for start in range(len(phones) - _WIDTH + 1):
        window = tuple(phones[start : start + _WIDTH])
        if len(list(triphones_of(window, lang))) == 3:
            yield start, window


def _shortest_carriers(sentences: Iterable[Sequence[str]], lang: Lang) -> dict[Quinphone, _Phrase]:
    """For each quinphone of the sentences, the fewest words that have it."""
    carriers: dict[Quinphone, _Phrase] = {}
    for words in sentences:
        padded = (_PAUSE, *words, _PAUSE)
        word_of_phone = []
        for position, word in enumerate(padded):
            # In `sentence_phones`, a pause or an unknown word takes one place.
            pronunciations = lang.lexicon.get(word)
            num_phones = len(pronunciations[0]) if pronunciations else 1
            word_of_phone += [position] * num_phones

        for start, quinphone in quinphones_of(sentence_phones(words, lang), lang):
            phrase = padded[word_of_phone[start] : word_of_phone[start + _WIDTH - 1] + 1]
            if quinphone not in carriers or len(phrase) < len(carriers[quinphone]):
                carriers[quinphone] = phrase
    return carriers


def _missing_triphones(
    quinphones: Iterable[Quinphone], inventory: Inventory, lang: Lang
) -> dict[Quinphone, tuple[str, str]]:
    """The reason and the detail to report for each quinphone that has an unseen triphone."""
    obstacles = {}
    for quinphone in quinphones:
        missing = [triphone for triphone in triphones_of(quinphone, lang) if not inventory.triphones[triphone]]
        if missing:
            obstacles[quinphone] = ("a triphone has no real example", " ".join(map("-".join, missing)))
    return obstacles


def _queues_by_repertoire(repertoire: Mapping[str, frozenset[str]]) -> dict[frozenset[str], SpeakerQueue]:
    speakers_of = defaultdict(list)
    for speaker, phones in repertoire.items():
        speakers_of[phones].append(speaker)
    return {phones: SpeakerQueue(speakers) for phones, speakers in speakers_of.items()}


def _chain(speaker: str, phrases: list[_Phrase], lang: Lang) -> Iterator[UtteranceSpec]:
    """Join phrases into utterances that start and end with a pause, and never have two in a row."""
    words = [_PAUSE]
    for number, phrase in enumerate(phrases, 1):
        repeats_pause = words[-1] == _PAUSE and phrase[0] == _PAUSE
        words += phrase[1:] if repeats_pause else phrase
        if number == len(phrases) or len(_phone_ids(words, lang)) >= UTTERANCE_PHONES:
            if words[-1] != _PAUSE:
                words.append(_PAUSE)
            text = tuple(word for word in words if word != _PAUSE)
            yield UtteranceSpec(speaker, text, tuple(_phone_ids(words, lang)))
            words = [_PAUSE]


def _phone_ids(words: Iterable[str], lang: Lang) -> list[int]:
    """The phone ids of the words, by each one's first pronunciation."""
    ids: list[int] = []
    for word in words:
        ids += [lang.optional_silence] if word == _PAUSE else lang.lexicon[word][0]
    return ids
