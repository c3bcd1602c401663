"""Writing a lang dir from a dict dir, with the files and numbering of Kaldi's prepare_lang.sh."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.io.archive import write_object
from utils_py.io.fst import write_fst
from utils_py.io.textfile import write_lines
from utils_py.lang.dictdir import WORD_POSITIONS, DictDir, SentenceOdds
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import Entry, SilenceOdds
from utils_py.lang.lexicon_fst import add_disambiguation, lexicon_fst, lexicon_fst_with_odds
from utils_py.lang.topology import FINAL_STATE, Hmm, HmmState, Topology
from utils_py.runtime.options import option

# How lexicons spell the word for unknown words, in lower case.
OOV_SPELLINGS = ("<unk>", "[unk]", "<oov>")


def _hmm(*state_arcs: dict[int, float]) -> Hmm:
    """An HMM from the probability of each next state, for each emitting state. Each has a pdf class to itself."""
    states = [HmmState(index, index, tuple(arcs.items())) for index, arcs in enumerate(state_arcs)]
    return (*states, FINAL_STATE)


# Kaldi's usual HMMs: three states in a row for speech, and five for silence with a free middle.
SPEECH_HMM = _hmm(
    {0: 0.75, 1: 0.25},
    {1: 0.75, 2: 0.25},
    {2: 0.75, 3: 0.25},
)
_SILENCE_HMM = _hmm(
    {0: 0.25, 1: 0.25, 2: 0.25, 3: 0.25},
    {1: 0.25, 2: 0.25, 3: 0.25, 4: 0.25},
    {1: 0.25, 2: 0.25, 3: 0.25, 4: 0.25},
    {1: 0.25, 2: 0.25, 3: 0.25, 4: 0.25},
    {4: 0.75, 5: 0.25},
)
_ONE_STATE_HMM = _hmm({0: 0.5, 1: 0.5})


@dataclass(frozen=True)
class LangOptions:
    """The choices of prepare_lang.sh that we support, with its defaults."""

    oov: str = option("", "the word that stands for unknown ones; by default the lexicon's <unk>, or a new one")
    position_dependent_phones: bool = option(True, "mark each phone with its place in the word")
    sil_prob: float = option(
        0.5, "chance of silence between words, unless the dict dir has silprob.txt", minimum=0.01, maximum=0.99
    )


@dataclass(frozen=True)
class PhoneTable:
    """All that a lang dir says of its phones, by name, so that phones can be added before they are numbered.

    hmms:      in the order of the phones' ids.
    pause:     the optional silence.
    sets:      the lines of phones/sets.txt.
    roots:     for each line of phones/roots.txt, its first two words, such as "shared split", and its phones.
    questions: the lines of phones/extra_questions.txt.
    """

    hmms: dict[str, Hmm]
    silences: list[str]
    pause: str
    sets: list[list[str]]
    roots: list[tuple[str, list[str]]]
    questions: list[list[str]]

    @classmethod
    def of(cls, lang: Lang) -> PhoneTable:
        """The table of an existing lang dir."""

        def names(phones: Iterable[int]) -> list[str]:
            return [lang.phone_names[phone] for phone in phones]

        return cls(
            hmms={name: lang.topology.hmms[phone] for phone, name in sorted(lang.phone_names.items())},
            silences=names(sorted(lang.silences)),
            pause=lang.phone_names[lang.optional_silence],
            sets=[names(phones) for phones in lang.phone_sets("sets")],
            roots=[(_root_kind(is_shared, may_split), names(phones)) for is_shared, may_split, phones in lang.roots()],
            questions=[names(phones) for phones in lang.phone_sets("extra_questions")],
        )

    def write(self, path: Path, disambig: Sequence[str]) -> dict[str, int]:
        """Write phones.txt, topo and the phone lists into the lang dir at `path`. Returns the ids of the phones."""
        (path / "phones").mkdir(parents=True, exist_ok=True)
        phones = write_symbols(path / "phones.txt", [*self.hmms, *disambig])
        nonsilences = [name for name in self.hmms if name not in self.silences]
        write_phone_list(path, "silence", self.silences, phones)
        write_phone_list(path, "nonsilence", nonsilences, phones)
        write_phone_list(path, "context_indep", self.silences, phones)
        write_phone_list(path, "optional_silence", [self.pause], phones)
        write_phone_list(path, "disambig", disambig, phones)
        write_phone_lines(path, "sets", self.sets, phones)
        write_phone_lines(path, "extra_questions", self.questions, phones)
        write_roots(path, self.roots, phones)
        write_lines(path / "phones/wdisambig_phones.int", [str(phones["#0"])])
        # Kaldi's topo has the entry for speech first.
        hmms = {phones[name]: self.hmms[name] for name in (*nonsilences, *self.silences)}
        write_object(path / "topo", Topology(hmms).write, binary=False)
        return phones


def _root_kind(is_shared: bool, may_split: bool) -> str:
    sharing = "shared" if is_shared else "not-shared"
    splitting = "split" if may_split else "not-split"
    return f"{sharing} {splitting}"


def write_lang(source: DictDir, path: Path, options: LangOptions) -> None:
    """Write the lang dir of a dict dir at `path`, as prepare_lang.sh does."""
    entries, oov = _with_oov(source, options.oov)
    if options.position_dependent_phones:
        entries = [replace(entry, phones=mark_positions(entry.phones)) for entry in entries]
    table = _phone_table(source, options.position_dependent_phones)
    phones = write_lang_from_table(table, entries, oov, source.sentence_odds or options.sil_prob, path)
    if options.position_dependent_phones:
        _write_word_boundaries(path, _marked_places(table), phones)
    elif source.word_boundaries:
        _write_word_boundaries(path, source.word_boundaries, phones)


def write_lang_from_table(
    table: PhoneTable, entries: list[Entry], oov: str, pauses: float | SentenceOdds, path: Path
) -> dict[str, int]:
    """Write a whole lang dir, but for word boundaries. Returns the ids of the phones.

    pauses: the probability of one between any two words; or the odds of silprob.txt, if the entries have theirs.
    """
    disambiguated, highest_number = add_disambiguation(entries)
    # #0 is for the language model's back-off, and one more after the lexicon's for the optional silence.
    disambig = [f"#{number}" for number in range(highest_number + 2)]
    phones = table.write(path, disambig)
    vocabulary = sorted({entry.word for entry in entries})
    words = write_symbols(path / "words.txt", [*vocabulary, "#0", "<s>", "</s>"])
    _write_align_lexicon(path, [Entry("<eps>", (table.pause,)), *entries], phones, words)
    write_lines(path / "phones/wdisambig.txt", ["#0"])
    write_lines(path / "phones/wdisambig_words.int", [str(words["#0"])])
    write_lines(path / "oov.txt", [oov])
    write_lines(path / "oov.int", [str(words[oov])])
    for name, lexicon, pause in (
        ("L.fst", entries, [table.pause]),
        ("L_disambig.fst", disambiguated, [table.pause, disambig[-1]]),
    ):
        if isinstance(pauses, SentenceOdds):
            write_fst(path / name, lexicon_fst_with_odds(lexicon, pause, pauses, phones, words))
        else:
            write_fst(path / name, lexicon_fst(lexicon, pause, pauses, phones, words))
    return phones


def write_lang_with_entries(lang: Lang, entries: list[Entry], oov: str, path: Path) -> None:
    """Write a lang dir with `lang`'s phones, so that the same models fit it, and another lexicon.

    The entries have word positions if `lang` has. Probabilities of pronunciations and pauses are not carried over.
    """
    table = PhoneTable.of(lang)
    phones = write_lang_from_table(table, entries, oov, LangOptions().sil_prob, path)
    if lang.position_dependent:
        _write_word_boundaries(path, _marked_places(table), phones)


def _with_oov(source: DictDir, oov: str) -> tuple[list[Entry], str]:
    """The lexicon and its word for unknown words. If it has none, <unk> is added, as a noise or else as silence."""
    words = [entry.word for entry in source.entries]
    if oov:
        if oov not in words:
            raise TrisynthError(f"--oov is '{oov}', which the lexicon lacks. Add it there, or name another word.")
        return source.entries, oov
    for word in words:
        if word.lower() in OOV_SPELLINGS:
            return source.entries, word
    noises = [phone for line in source.silence for phone in line if phone != source.optional_silence]
    oov_phone = noises[0] if noises else source.optional_silence
    oov_entry = Entry("<unk>", (oov_phone,), silence=SilenceOdds(LangOptions().sil_prob, 1.0, 1.0))
    return sorted([*source.entries, oov_entry], key=lambda entry: entry.word), oov_entry.word


def mark_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    """The phones of a word, each with the suffix for its place in it."""
    if len(phones) == 1:
        return (phones[0] + "_S",)
    internal = [phone + "_I" for phone in phones[1:-1]]
    return (phones[0] + "_B", *internal, phones[-1] + "_E")


def _phone_table(source: DictDir, position_dependent: bool) -> PhoneTable:
    silences = [phone for line in source.silence for phone in line]
    nonsilences = [phone for line in source.nonsilence for phone in line]
    if position_dependent:
        speech_suffixes = list(WORD_POSITIONS)
        # Silence also comes between words, where it has no position.
        silence_suffixes = ["", *WORD_POSITIONS]
    else:
        speech_suffixes = silence_suffixes = [""]

    def variants(phones: Iterable[str]) -> list[str]:
        names = []
        for phone in phones:
            suffixes = silence_suffixes if phone in silences else speech_suffixes
            names += [phone + suffix for suffix in suffixes]
        return names

    hmms = dict.fromkeys(variants(silences), _SILENCE_HMM)
    hmms |= dict.fromkeys(variants(nonsilences), SPEECH_HMM)
    hmms |= dict.fromkeys(variants(source.one_state), _ONE_STATE_HMM)
    sets = [variants(line) for line in source.silence + source.nonsilence]
    roots = [("shared split", line) for line in sets]
    questions = [variants(line) for line in source.extra_questions]
    if position_dependent:
        for suffix in speech_suffixes:
            questions.append([phone + suffix for phone in nonsilences])
        for suffix in silence_suffixes:
            questions.append([phone + suffix for phone in silences])
    return PhoneTable(hmms, variants(silences), source.optional_silence, sets, roots, questions)


def write_symbols(path: Path, symbols: Iterable[str]) -> dict[str, int]:
    """Write and return a symbol table, with <eps> as 0 and then `symbols` in their order."""
    table = {symbol: number for number, symbol in enumerate(["<eps>", *symbols])}
    write_lines(path, (f"{symbol} {number}" for symbol, number in table.items()))
    return table


def write_phone_lines(path: Path, name: str, lines: Sequence[Sequence[str]], phones: dict[str, int]) -> None:
    """Write phones/<name>.txt and phones/<name>.int in the lang dir at `path`."""
    write_lines(path / f"phones/{name}.txt", (" ".join(line) for line in lines))
    write_lines(path / f"phones/{name}.int", (" ".join(_ids(line, phones)) for line in lines))


def write_phone_list(path: Path, name: str, members: Sequence[str], phones: dict[str, int]) -> None:
    """Write phones/<name>.txt and .int with one phone a line, and .csl with colons between the ids."""
    write_phone_lines(path, name, [[phone] for phone in members], phones)
    write_lines(path / f"phones/{name}.csl", [":".join(_ids(members, phones))])


def write_roots(path: Path, roots: Sequence[tuple[str, list[str]]], phones: dict[str, int]) -> None:
    """Write phones/roots.txt and .int, from `roots` as in PhoneTable."""
    write_lines(path / "phones/roots.txt", (" ".join([kind, *members]) for kind, members in roots))
    write_lines(path / "phones/roots.int", (" ".join([kind, *_ids(members, phones)]) for kind, members in roots))


def write_questions(path: Path, name: str, questions: Iterable[Iterable[int]], lang: Lang) -> None:
    """Write phones/<name>_questions.txt and .int, with each distinct set of phone ids once."""
    distinct = dict.fromkeys(tuple(sorted(question)) for question in questions)
    lines = [[lang.phone_names[phone] for phone in question] for question in distinct if question]
    write_phone_lines(path, f"{name}_questions", lines, lang.phones)


def _write_align_lexicon(path: Path, entries: Iterable[Entry], phones: dict[str, int], words: dict[str, int]) -> None:
    """Each line has its word twice, and then its phones."""
    text_lines = []
    int_lines = []
    for entry in sorted(entries, key=lambda entry: entry.word):
        word_id = str(words[entry.word])
        text_lines.append(" ".join([entry.word, entry.word, *entry.phones]))
        int_lines.append(" ".join([word_id, word_id, *_ids(entry.phones, phones)]))
    write_lines(path / "phones/align_lexicon.txt", text_lines)
    write_lines(path / "phones/align_lexicon.int", int_lines)


def _marked_places(table: PhoneTable) -> dict[str, str]:
    return {name: WORD_POSITIONS.get(name[-2:], "nonword") for name in table.hmms}


def _write_word_boundaries(path: Path, positions: dict[str, str], phones: dict[str, int]) -> None:
    write_lines(path / "phones/word_boundary.txt", (f"{name} {positions[name]}" for name in positions))
    write_lines(path / "phones/word_boundary.int", (f"{phones[name]} {positions[name]}" for name in positions))


def _ids(names: Iterable[str], phones: dict[str, int]) -> list[str]:
    return [str(phones[name]) for name in names]
