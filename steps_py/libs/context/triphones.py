"""Triphones, and where they come from: alignments, transcripts, a lexicon or a target text.

Phones are counted without their word-position marks, since the variants of a phone share a tree root.
A triphone has a speech phone in its middle, and speech or a pause on each side.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from operator import itemgetter

from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.lang.langdir import Lang

Diphone = tuple[str, str]
Triphone = tuple[str, str, str]
# Why a triphone cannot be built, and the phones or diphones at fault.
Obstacle = tuple[str, str]

# A seen triphone is rare if it has fewer examples than this.
RARE_COUNT = 3
# Stands for the phones of a word that the lexicon lacks.
_GAP = ""
# Stands for all the speakers of a pooled inventory. No speaker id has a space.
_ANY_SPEAKER = "any speaker"


def triphones_of(phones: Sequence[str], lang: Lang) -> Iterator[Triphone]:
    """The triphones of a phone sequence, in order. None holds a noise phone or a gap."""
    speech = lang.speech_phones
    pause = lang.pause
    for left, centre, right in zip(phones, phones[1:], phones[2:], strict=False):
        if centre in speech and (left in speech or left == pause) and (right in speech or right == pause):
            yield left, centre, right


def triphones_of_ids(phone_ids: Sequence[int], lang: Lang) -> Iterator[Triphone]:
    """As triphones_of(). A garbage phone serves as a neighbour, but is no example of the phone that it stands for."""
    phones = lang.spell(phone_ids)
    if not lang.garbage:
        return triphones_of(phones, lang)
    twins = set(lang.garbage.values())
    centres = (centre for centre in range(1, len(phones)) if phone_ids[centre] not in twins)
    return (triphone for centre in centres for triphone in triphones_of(phones[centre - 1 : centre + 2], lang))


def synthetic_triphones(corpus: AlignedCorpus) -> Counter[Triphone]:
    """How often each triphone is in the corpus's synthetic speech."""
    counts = Counter[Triphone]()
    for utterance in sorted(corpus.data.synthetic & corpus.segmentations.keys()):
        if corpus.ali_dir:
            phone_ids, _ = corpus.ali_dir.transitions.phone_runs(corpus.ali_dir.alignments[utterance])
            counts.update(triphones_of_ids(phone_ids.tolist(), corpus.lang))
        else:
            counts.update(triphones_of(corpus.segmentations[utterance].phones, corpus.lang))
    return counts


def sentence_phones(words: Iterable[str], lang: Lang) -> list[str]:
    """First pronunciations between two pauses. An unknown word leaves a gap that no triphone spans."""
    phones = [lang.pause]
    for word in words:
        if word in lang.lexicon:
            phones += lang.spell(lang.lexicon[word][0])
        else:
            phones.append(_GAP)
    phones.append(lang.pause)
    return phones


@dataclass(frozen=True)
class Inventory:
    """The phones, diphones and triphones that a corpus has, and so the triphones that can be built from it."""

    # How often each was said.
    triphones: Counter[Triphone]
    # Who said each diphone. See `speakers_behind`.
    speakers: dict[Diphone, set[str]]
    phones: frozenset[str]
    # The examples of each triphone in synthetic speech. All the other fields are of real speech alone.
    synthetic: Counter[Triphone] = field(default_factory=Counter)
    # The speakers of a pooled inventory.
    pool: frozenset[str] = frozenset()

    @classmethod
    def of(cls, spoken: Iterable[tuple[str, Sequence[str]]], lang: Lang) -> Inventory:
        """From the speaker and the phones of each utterance."""
        triples: Counter[Triphone] = Counter()
        speakers: dict[Diphone, set[str]] = {}
        seen_phones: set[str] = set()
        for speaker, utterances in groupby(spoken, key=itemgetter(0)):
            diphones: set[Diphone] = set()
            for _, phones in utterances:
                triples.update(zip(phones, phones[1:], phones[2:], strict=False))
                seen_phones.update(phones)
                diphones.update(pairwise(phones))
            for diphone in sorted(diphones):
                speakers.setdefault(diphone, set()).add(speaker)
        # Testing each distinct triple once is faster than testing every occurrence.
        triphones = Counter({triple: count for triple, count in triples.items() if any(triphones_of(triple, lang))})
        return cls(triphones, speakers, frozenset(seen_phones))

    @classmethod
    def of_corpus(cls, corpus: AlignedCorpus) -> Inventory:
        """As of(), in the corpus's jobs."""

        def of_run(run: Mapping[str, Segmentation]) -> Inventory:
            spoken = ((corpus.data.utt2spk[utterance], each.phones) for utterance, each in run.items())
            return cls.of(spoken, corpus.lang)

        triphones: Counter[Triphone] = Counter()
        speakers: dict[Diphone, set[str]] = {}
        phones: frozenset[str] = frozenset()
        for part in corpus.in_runs(of_run, "counting triphones"):
            triphones.update(part.triphones)
            phones |= part.phones
            for diphone, diphone_speakers in part.speakers.items():
                speakers.setdefault(diphone, set()).update(diphone_speakers)
        return cls(triphones, speakers, phones)

    def with_synthetic(self, triphones: Counter[Triphone]) -> Inventory:
        """The inventory with further synthetic examples."""
        return replace(self, synthetic=self.synthetic + triphones)

    def lack(self, triphone: Triphone, rare: int) -> str | None:
        """The one rule by which triphones are counted: "unseen", "rare" or None.

        An unseen one has no example at all. A rare one has a real example, but under `rare` of any kind.
        """
        examples = self.triphones[triphone] + self.synthetic[triphone]
        if not examples:
            return "unseen"
        return "rare" if self.triphones[triphone] and examples < rare else None

    def pooled_over_speakers(self) -> Inventory:
        """The inventory as if every speaker had said every diphone that anybody said."""
        everybody = frozenset().union(*self.speakers.values())
        return replace(self, speakers={diphone: {_ANY_SPEAKER} for diphone in self.speakers}, pool=everybody)

    def speakers_behind(self, name: str) -> frozenset[str]:
        """Those whom a name in `speakers` stands for: that speaker, or in a pooled inventory everybody."""
        return self.pool or frozenset([name])

    def with_backoff(self, halves: Callable[[Diphone], tuple[Diphone, Diphone]]) -> Inventory:
        """The inventory as if speakers had also said each diphone whose two halves they said in other diphones.

        `halves` gives what a diphone's first half depends on, and its second, as Categories.halves does.
        """
        said_first_half: defaultdict[Diphone, set[str]] = defaultdict(set)
        said_second_half: defaultdict[Diphone, set[str]] = defaultdict(set)
        for diphone, diphone_speakers in self.speakers.items():
            first, second = halves(diphone)
            said_first_half[first] |= diphone_speakers
            said_second_half[second] |= diphone_speakers

        speakers = {}
        phones = sorted(self.phones)
        for left in phones:
            for right in phones:
                first, second = halves((left, right))
                said_both = said_first_half[first] & said_second_half[second]
                if said_both:
                    speakers[left, right] = said_both
        return replace(self, speakers=speakers)

    def able_speakers(self, triphone: Triphone) -> set[str]:
        """Those who said both of its diphones."""
        return self.speakers.get(triphone[:2], set()) & self.speakers.get(triphone[1:], set())

    def unseen_phone_obstacle(self, triphone: Triphone) -> Obstacle | None:
        """The obstacle that no generator overcomes: a phone that nobody said. None if there is no such phone."""
        unseen_phones = [phone for phone in triphone if phone not in self.phones]
        if unseen_phones:
            return "a phone has no real example", " ".join(dict.fromkeys(unseen_phones))
        return None

    def obstacle(self, triphone: Triphone) -> Obstacle | None:
        """Why a triphone cannot be built from two diphones of one speaker. None if it can."""
        unheard = self.unseen_phone_obstacle(triphone)
        if unheard:
            return unheard
        unseen_diphones = ["-".join(diphone) for diphone in pairwise(triphone) if diphone not in self.speakers]
        if unseen_diphones:
            return "a diphone has no real example", " ".join(unseen_diphones)
        if not self.able_speakers(triphone):
            return "no one speaker said both diphones", ""
        return None


def wanted_triphones(lang: Lang, inventory: Inventory, sentences: Iterable[Sequence[str]] | None) -> Counter[Triphone]:
    """The triphones of a target text's sentences. Without one, those inside the lexicon's words and the corpus's."""
    counts = Counter[Triphone]()
    if sentences is not None:
        for words in sentences:
            counts.update(triphones_of(sentence_phones(words, lang), lang))
        return counts
    pronunciations = (pronunciation for variants in lang.lexicon.values() for pronunciation in variants)
    counts.update(triphone for phones in map(lang.spell, pronunciations) for triphone in triphones_of(phones, lang))
    return counts + inventory.triphones
