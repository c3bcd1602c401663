"""Context categories: groups of phones that colour a neighbour alike.

A phone has a carryover group, for the phone after it, and an anticipation group, for the phone before it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from steps_py.libs.context.phone_features import ENOUGH_KNOWN, TABLES, look_up
from steps_py.libs.context.triphones import Diphone, Triphone
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, examples, log
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats
from utils_py.io.textfile import bad_line, read_commented
from utils_py.lang.langdir import Lang

SIDES = ("carryover", "anticipation")
HELP = "a table, mandarin, arpabet, derive, or auto"
_VERSION = 1
_PHONES_PER_GROUP = 3
_UTTERANCES_TO_DERIVE = 2000


@dataclass(frozen=True)
class Categories:
    """A phone that a side lacks is a group of its own there."""

    # The group of each phone, on each of SIDES.
    groups: tuple[dict[str, str], dict[str, str]]
    # The glottal stop that a phone gets when it starts a syllable.
    glottals: dict[str, str] = field(default_factory=dict)
    # Wider classes of phones, for a tree to ask about.
    questions: list[frozenset[str]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> Categories:
        found = cls(({}, {}))
        tables = dict(zip(SIDES, ([own] for own in found.groups), strict=True)) | {
            "both": list(found.groups),
            "glottal": [found.glottals],
        }
        for number, line in read_commented(path, _VERSION):
            kind, *fields = line.split()
            if kind.lower() == "question" and fields:
                found.questions.append(frozenset(fields))
            elif kind.lower() not in tables or len(fields) < 2:
                raise bad_line(path, number, line, f"'<{'|'.join(tables)}> <name> <phone>...' or 'question <phone>...'")
            elif any(own.setdefault(p, fields[0]) != fields[0] for own in tables[kind.lower()] for p in fields[1:]):
                raise bad_line(path, number, line, "each phone in one group of each kind")
        return found

    def lines(self) -> Iterator[str]:
        yield f"# version {_VERSION}"
        for kind, table in zip((*SIDES, "glottal"), (*self.groups, self.glottals), strict=True):
            for name in dict.fromkeys(table.values()):
                yield " ".join([kind, name, *(phone for phone, own in table.items() if own == name)])
        yield from (" ".join(["question", *sorted(own)]) for own in self.questions if own)

    def for_phones(self, phones: Collection[str]) -> Categories:
        """In the spelling of these phones, which may have stress or tone digits."""
        left, right, glottals = (look_up(own, sorted(phones)) for own in (*self.groups, self.glottals))
        return Categories(
            (left, right), glottals, [frozenset(look_up(dict.fromkeys(own), phones)) for own in self.questions]
        )

    def known(self) -> set[str]:
        return {*self.groups[0], *self.groups[1], *self.glottals.values()}

    def group(self, side: int, phone: str) -> str:
        # No group's name has a space.
        return self.groups[side].get(phone, f"only {phone}")

    def merged(self, triphone: Triphone) -> Triphone:
        return self.group(0, triphone[0]), triphone[1], self.group(1, triphone[2])

    def without_glottals(self, phones: Iterable[str]) -> list[str]:
        stops = set(self.glottals.values())
        return [phone for phone in phones if phone not in stops]

    def with_glottals(self, phones: Iterable[str], speech: Collection[str]) -> list[str]:
        """A Final starts a syllable unless it follows an Initial."""
        found: list[str] = []
        for phone in self.without_glottals(phones):
            if phone in self.glottals and (not found or found[-1] in self.glottals or found[-1] not in speech):
                found.append(self.glottals[phone])
            found.append(phone)
        return found

    def halves(self, diphone: Diphone) -> tuple[Diphone, Diphone]:
        """What a diphone's first half depends on, and its second: its own phone, and the other's group."""
        return (diphone[0], self.group(1, diphone[1])), (self.group(0, diphone[0]), diphone[1])

    def backoff_diphones(
        self, counts: Mapping[Diphone, int], phones: Sequence[str]
    ) -> tuple[dict[Diphone, Diphone], ...]:
        """For the first and the second half of each pair of the phones: the commonest diphone that has such a half."""
        heard = sorted((own for own in counts if counts[own]), key=counts.__getitem__)
        commonest = [{self.halves(own)[half]: own for own in heard} for half in (0, 1)]
        pairs = {(a, b): self.halves((a, b)) for a in phones for b in phones}
        return tuple(
            {pair: own[keys[half]] for pair, keys in pairs.items() if keys[half] in own}
            for half, own in enumerate(commonest)
        )


def derive_categories(corpus: AlignedCorpus) -> Categories:
    """Ward's clustering of the phones, by their mean features in their last third and in their first."""
    from scipy.cluster.hierarchy import fcluster, linkage

    stats, names, edges = speaker_stats(corpus.data), list(corpus.segmentations), dict[str, list[np.ndarray]]()
    for name in names[:: 1 + len(names) // _UTTERANCES_TO_DERIVE]:
        frames, spoken = (
            Pipeline().normalise(load_features(corpus.data, name), stats[corpus.data.utt2spk[name]]),
            corpus.segmentations[name],
        )
        for phone, own in zip(spoken.phones, np.split(frames, np.cumsum(spoken.lengths)[:-1]), strict=True):
            if phone in corpus.lang.speech_phones:
                third = max(1, len(own) // 3)
                edges.setdefault(phone, []).append(np.array([own[-third:].mean(axis=0), own[:third].mean(axis=0)]))
    phones, found = sorted(edges), Categories(({}, {}))
    for side, table in enumerate(found.groups if len(phones) > 1 else ()):
        tree = linkage([np.mean(edges[phone], axis=0)[side] for phone in phones], "ward")
        clusters = fcluster(tree, -(-len(phones) // _PHONES_PER_GROUP), "maxclust")
        table.update((phone, f"group{number}") for phone, number in zip(phones, clusters, strict=True))
    return found


def open_categories(choice: Path, lang: Lang, corpus: AlignedCorpus | None) -> Categories:
    """`choice` is as HELP says. auto is a shipped table that has the phones, or else derive."""
    shipped, speech = {own.stem: own for own in sorted(TABLES.glob("*.categories"))}, lang.speech_phones
    if str(choice) not in ("auto", "derive"):
        found = Categories.read(shipped.get(str(choice), choice)).for_phones(speech)
        if not found.known():
            raise TrisynthError(
                f"{choice}: has none of the phones {examples(sorted(speech))}. Pass a table for {lang.path}."
            )
    else:
        tables = [Categories.read(own).for_phones(speech) for own in shipped.values()]
        found = max(tables, key=lambda own: len(own.known() & speech))
        if str(choice) == "derive" or len(found.known() & speech) < ENOUGH_KNOWN * len(speech):
            if corpus is None:
                raise TrisynthError(
                    f"{lang.path}: its categories have to be derived from speech. Add --ali-dir, or pass a table."
                )
            log.info("deriving context categories from %s", corpus.data.path)
            found = derive_categories(corpus)
    if lacking := sorted(speech - found.known()):
        log.warning("each of %s is in no category, and so a group of its own", examples(lacking))
    return found
