"""Context categories: groups of phones that colour a neighbour alike (Zhang et al., section 4.2).

A phone has a carryover group, for the phone after it, and an anticipation group, for the phone before it.
The paper is "A hybrid approach to enhance task portability of acoustic models in Chinese speech recognition".
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from steps_py.libs.context.phone_clusters import cluster_phone_edges
from steps_py.libs.context.phone_features import MIN_KNOWN_SHARE, TABLES, look_up
from steps_py.libs.context.triphones import Diphone, Triphone
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, examples, log
from utils_py.io.textfile import bad_line, read_commented
from utils_py.lang.langdir import Lang

# The sides of a phone, as indices into Categories.groups.
CARRYOVER, ANTICIPATION = 0, 1
# The values of --categories.
CATEGORIES_HELP = "a table, mandarin, arpabet, derive, or auto"
_FORMAT_VERSION = 1


@dataclass(frozen=True)
class Categories:
    """The groups of a phone set. A phone that is in no group on one side is a group of its own there."""

    # The name of each phone's carryover group, and of its anticipation group.
    groups: tuple[dict[str, str], dict[str, str]]
    # The glottal stop that a Mandarin Final gets when it starts a syllable.
    glottals: dict[str, str] = field(default_factory=dict)
    # Wider classes of phones, for a tree to ask about.
    questions: list[frozenset[str]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> Categories:
        """From lines of `<kind> <name> <phone>...` and `question <phone>...`, as in tables/*.categories."""
        carryover: dict[str, str] = {}
        anticipation: dict[str, str] = {}
        glottals: dict[str, str] = {}
        questions = []
        tables_of_kind = {
            "carryover": [carryover],
            "anticipation": [anticipation],
            "both": [carryover, anticipation],
            "glottal": [glottals],
        }
        for number, line in read_commented(path, _FORMAT_VERSION):
            kind, *fields = line.split()
            kind = kind.lower()
            if kind == "question" and fields:
                questions.append(frozenset(fields))
                continue
            if kind not in tables_of_kind or len(fields) < 2:
                kinds = "|".join(tables_of_kind)
                raise bad_line(path, number, line, f"'<{kinds}> <name> <phone>...' or 'question <phone>...'")
            name, *phones = fields
            for table, phone in product(tables_of_kind[kind], phones):
                if table.setdefault(phone, name) != name:
                    raise bad_line(path, number, line, "each phone in one group of each kind")
        return cls((carryover, anticipation), glottals, questions)

    def lines(self) -> Iterator[str]:
        """The table in the form that `read` takes."""
        yield f"# version {_FORMAT_VERSION}"
        carryover, anticipation = self.groups
        for kind, table in (("carryover", carryover), ("anticipation", anticipation), ("glottal", self.glottals)):
            members: dict[str, list[str]] = {}
            for phone, name in table.items():
                members.setdefault(name, []).append(phone)
            for name, phones in members.items():
                yield " ".join([kind, name, *phones])
        for question in self.questions:
            if question:
                yield " ".join(["question", *sorted(question)])

    def for_phones(self, phones: Collection[str]) -> Categories:
        """The categories of these phones alone, in their spelling, which may have stress or tone digits."""
        ordered = sorted(phones)
        groups = (look_up(self.groups[CARRYOVER], ordered), look_up(self.groups[ANTICIPATION], ordered))
        questions = [frozenset(look_up(dict.fromkeys(question), phones)) for question in self.questions]
        return Categories(groups, look_up(self.glottals, ordered), questions)

    def known(self) -> set[str]:
        """The phones that are in some group, and the glottal stops."""
        return {*self.groups[CARRYOVER], *self.groups[ANTICIPATION], *self.glottals.values()}

    def group(self, side: int, phone: str) -> str:
        """The name of the phone's group on the side CARRYOVER or ANTICIPATION."""
        # No name in a table has a space, so this one clashes with none.
        return self.groups[side].get(phone, f"only {phone}")

    def merged(self, triphone: Triphone) -> Triphone:
        """The context-merged unit: the triphone with groups in place of its neighbours."""
        left, centre, right = triphone
        return self.group(CARRYOVER, left), centre, self.group(ANTICIPATION, right)

    def without_glottals(self, phones: Iterable[str]) -> list[str]:
        """The phones as a lexicon without glottal stops would spell them."""
        stops = set(self.glottals.values())
        return [phone for phone in phones if phone not in stops]

    def with_glottals(self, phones: Iterable[str], speech: Collection[str]) -> list[str]:
        """The phones, with a glottal stop before each Final that follows no Initial (Zhang et al., section 4.1)."""
        spelled = []
        follows_initial = False
        for phone in self.without_glottals(phones):
            is_final = phone in self.glottals
            if is_final and not follows_initial:
                spelled.append(self.glottals[phone])
            spelled.append(phone)
            follows_initial = not is_final and phone in speech
        return spelled

    def halves(self, diphone: Diphone) -> tuple[Diphone, Diphone]:
        """What a diphone's first half depends on, and its second: the half's phone, and the other phone's group."""
        left, right = diphone
        return (left, self.group(ANTICIPATION, right)), (self.group(CARRYOVER, left), right)

    def backoff_diphones(
        self, counts: Mapping[Diphone, int], phones: Sequence[str]
    ) -> tuple[dict[Diphone, Diphone], ...]:
        """Where to take the halves of any diphone of these phones from, given the `counts` of the seen ones.

        Returns a table for first halves and one for second halves. Each gives the commonest seen diphone that has
        such a half, and has no entry if there is none.
        """
        seen = [diphone for diphone, count in counts.items() if count]
        seen.sort(key=lambda diphone: counts[diphone])
        halves_of = {(left, right): self.halves((left, right)) for left in phones for right in phones}
        tables = []
        for half in (0, 1):
            # The commonest comes last, and so stays.
            commonest = {self.halves(diphone)[half]: diphone for diphone in seen}
            tables.append(
                {diphone: commonest[halves[half]] for diphone, halves in halves_of.items() if halves[half] in commonest}
            )
        return tuple(tables)


def open_categories(choice: Path, lang: Lang, corpus: AlignedCorpus | None) -> Categories:
    """The categories that --categories asks for, in the lang dir's phones.

    `choice` is a file, the name of a shipped table, `derive` to cluster the corpus's phones, or `auto` for a shipped
    table that has the phones and else `derive`.
    """
    speech = lang.speech_phones
    shipped = {path.stem: path for path in sorted(TABLES.glob("*.categories"))}
    if str(choice) == "derive":
        categories = _derive_categories(lang, corpus)
    elif str(choice) == "auto":
        candidates = [Categories.read(path).for_phones(speech) for path in shipped.values()]
        categories = max(candidates, key=lambda candidate: len(candidate.known() & speech))
        if len(categories.known() & speech) < MIN_KNOWN_SHARE * len(speech):
            categories = _derive_categories(lang, corpus)
    else:
        categories = Categories.read(shipped.get(str(choice), choice)).for_phones(speech)
        if not categories.known():
            raise TrisynthError(
                f"{choice}: has none of the phones {examples(sorted(speech))}. Pass a table for {lang.path}."
            )
    ungrouped = sorted(speech - categories.known())
    if ungrouped:
        log.warning("each of %s is in no category, and so a group of its own", examples(ungrouped))
    return categories


def _derive_categories(lang: Lang, corpus: AlignedCorpus | None) -> Categories:
    if corpus is None:
        raise TrisynthError(
            f"{lang.path}: its categories have to be derived from speech. Add --ali-dir, or pass a table."
        )
    log.info("deriving context categories from %s", corpus.data.path)
    return Categories(cluster_phone_edges(corpus))
