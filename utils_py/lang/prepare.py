"""Writing a lang dir from a dict dir, with the files and numbering of Kaldi's prepare_lang.sh."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import kaldifst

from utils_py.errors import TrisynthError
from utils_py.io.archive import write_object
from utils_py.io.fst import Arc, Fst, build_fst, write_fst
from utils_py.io.textfile import write_lines
from utils_py.lang.dictdir import DictDir, Entry
from utils_py.lang.langdir import Lang
from utils_py.lang.topology import FINAL_STATE, Hmm, HmmState, Topology
from utils_py.runtime.options import option

_POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


@dataclass(frozen=True)
class LangOptions:
    oov: str = option("", "the word that stands for unknown ones; by default the lexicon's <unk>, or a new one")
    position_dependent_phones: bool = option(True, "mark each phone with its place in the word")
    sil_prob: float = option(0.5, "chance of silence between words", minimum=0.01, maximum=0.99)


def _with_oov(source: DictDir, oov: str) -> tuple[list[Entry], str]:
    words = [entry.word for entry in source.entries]
    if oov and oov not in words:
        raise TrisynthError(f"--oov is '{oov}', which the lexicon lacks. Add it there, or name another word.")
    oov = oov or next((word for word in words if word.lower() in ("<unk>", "[unk]", "<oov>")), "")
    if oov:
        return source.entries, oov
    noises = [phone for line in source.silence for phone in line if phone != source.optional_silence]
    added = Entry("<unk>", ((noises or [source.optional_silence])[0],))
    return sorted([*source.entries, added], key=lambda entry: entry.word), added.word


def _mark_positions(phones: tuple[str, ...]) -> tuple[str, ...]:
    if len(phones) == 1:
        return (phones[0] + "_S",)
    return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")


def _disambiguate(entries: Sequence[Entry]) -> tuple[list[Entry], int]:
    """End homophones and prefixes of other words in #1, #2...; also return the highest number used."""
    counts = Counter(entry.phones for entry in entries)
    prefixes = {phones[:end] for phones in counts for end in range(1, len(phones))}
    used: Counter[tuple[str, ...]] = Counter()
    marked = []
    for entry in entries:
        if counts[entry.phones] > 1 or entry.phones in prefixes:
            used[entry.phones] += 1
            entry = replace(entry, phones=(*entry.phones, f"#{used[entry.phones]}"))
        marked.append(entry)
    return marked, max(used.values(), default=0)


def _lexicon_fst(
    entries: Sequence[Entry],
    pause: Sequence[str],
    sil_prob: float,
    phones: dict[str, int],
    words: dict[str, int],
) -> Fst:
    """Phones to words, with `pause` allowed before the first word and after each one."""
    between, pausing = 1, 2
    endings = [(between, -math.log(1 - sil_prob)), (pausing, -math.log(sil_prob))]
    arcs: list[Arc] = [(0, target, 0, 0, cost) for target, cost in endings]
    states = 3

    def add_path(state: int, names: Sequence[str], word: int, cost: float, ends: list[tuple[int, float]]) -> None:
        nonlocal states
        for name in names[:-1]:
            arcs.append((state, states, phones[name], word, cost))
            state, word, cost = states, 0, 0.0
            states += 1
        arcs.extend((state, target, phones[names[-1]], word, cost + extra) for target, extra in ends)

    add_path(pausing, pause, 0, 0.0, [(between, 0.0)])
    for entry in entries:
        add_path(between, entry.phones, words[entry.word], -math.log(entry.probability), endings)
    if len(pause) > 1:
        # With disambiguation symbols, the language model's back-off symbol passes through too.
        arcs.append((between, between, phones["#0"], words["#0"], 0.0))
    fst = build_fst(arcs, {between: 0.0})
    kaldifst.arcsort(fst, sort_type="olabel")
    return fst


def _hmm(arcs: Iterable[Iterable[tuple[int, float]]]) -> Hmm:
    return (*(HmmState(index, index, tuple(out)) for index, out in enumerate(arcs)), FINAL_STATE)


# Kaldi's usual HMMs: three states in a row for speech, and five for silence with a free middle.
SPEECH_HMM = _hmm([(state, 0.75), (state + 1, 0.25)] for state in range(3))
_SILENCE_HMM = _hmm(
    [[(to, 0.25) for to in range(4)], *[[(to, 0.25) for to in range(1, 5)]] * 3, [(4, 0.75), (5, 0.25)]]
)


def write_symbols(path: Path, symbols: Iterable[str]) -> dict[str, int]:
    table = {symbol: number for number, symbol in enumerate(["<eps>", *symbols])}
    write_lines(path, (f"{symbol} {number}" for symbol, number in table.items()))
    return table


def write_phone_lines(path: Path, name: str, lines: Sequence[Sequence[str]], phones: dict[str, int]) -> None:
    """Write phones/<name>.txt and phones/<name>.int in the lang dir at `path`."""
    write_lines(path / f"phones/{name}.txt", map(" ".join, lines))
    write_lines(path / f"phones/{name}.int", (" ".join(str(phones[phone]) for phone in line) for line in lines))


def write_phone_list(path: Path, name: str, members: Sequence[str], phones: dict[str, int]) -> None:
    """Also phones/<name>.csl."""
    write_phone_lines(path, name, [[phone] for phone in members], phones)
    write_lines(path / f"phones/{name}.csl", [":".join(str(phones[phone]) for phone in members)])


def write_roots(path: Path, roots: Sequence[tuple[str, list[str]]], phones: dict[str, int]) -> None:
    write_lines(path / "phones/roots.txt", (" ".join([kind, *own]) for kind, own in roots))
    write_lines(path / "phones/roots.int", (" ".join([kind, *(str(phones[p]) for p in own)]) for kind, own in roots))


def write_questions(path: Path, name: str, questions: Iterable[Iterable[int]], lang: Lang) -> None:
    """phones/<name>_questions, with each distinct question once."""
    distinct = dict.fromkeys(tuple(sorted(own)) for own in questions)
    write_phone_lines(
        path, f"{name}_questions", [[lang.phone_names[p] for p in own] for own in distinct if own], lang.phones
    )


@dataclass(frozen=True)
class PhoneTable:
    """All that a lang dir says of its phones."""

    # In the order of their numbers.
    hmms: dict[str, Hmm]
    silences: list[str]
    pause: str
    sets: list[list[str]]
    # Each is how it may be split, such as "shared split", and its phones.
    roots: list[tuple[str, list[str]]]
    questions: list[list[str]]

    @classmethod
    def of(cls, lang: Lang) -> PhoneTable:
        def named(phones: Iterable[int]) -> list[str]:
            return [lang.phone_names[phone] for phone in phones]

        return cls(
            {name: lang.topology.hmms[phone] for phone, name in sorted(lang.phone_names.items())},
            named(sorted(lang.silences)),
            lang.phone_names[lang.optional_silence],
            list(map(named, lang.phone_sets("sets"))),
            [(f"{'not-' * (not a)}shared {'not-' * (not b)}split", named(phones)) for a, b, phones in lang.roots()],
            list(map(named, lang.phone_sets("extra_questions"))),
        )

    def write(self, path: Path, disambig: Sequence[str]) -> dict[str, int]:
        """Returns phones.txt."""
        (path / "phones").mkdir(parents=True, exist_ok=True)
        phones = write_symbols(path / "phones.txt", [*self.hmms, *disambig])
        spoken = [phone for phone in self.hmms if phone not in self.silences]
        for name, members in (
            ("silence", self.silences),
            ("nonsilence", spoken),
            ("context_indep", self.silences),
            ("optional_silence", [self.pause]),
            ("disambig", disambig),
        ):
            write_phone_list(path, name, members, phones)
        write_phone_lines(path, "sets", self.sets, phones)
        write_phone_lines(path, "extra_questions", self.questions, phones)
        write_roots(path, self.roots, phones)
        write_lines(path / "phones/wdisambig_phones.int", [str(phones["#0"])])
        hmms = {phones[name]: self.hmms[name] for name in (*spoken, *self.silences)}
        write_object(path / "topo", Topology(hmms).write, binary=False)
        return phones


def write_align_lexicon(path: Path, entries: Iterable[Entry], phones: dict[str, int], words: dict[str, int]) -> None:
    spelled = sorted(entries, key=lambda entry: entry.word)
    write_lines(path / "phones/align_lexicon.txt", (" ".join([e.word, e.word, *e.phones]) for e in spelled))
    numbered = ([words[e.word]] * 2 + [phones[phone] for phone in e.phones] for e in spelled)
    write_lines(path / "phones/align_lexicon.int", (" ".join(map(str, row)) for row in numbered))


def write_lang_of(table: PhoneTable, entries: list[Entry], oov: str, sil_prob: float, path: Path) -> dict[str, int]:
    """A whole lang dir, but for word boundaries. Returns phones.txt."""
    marked, highest = _disambiguate(entries)
    disambig, pause = [f"#{number}" for number in range(highest + 2)], table.pause
    phones = table.write(path, disambig)
    words = write_symbols(path / "words.txt", [*sorted({e.word for e in entries}), "#0", "<s>", "</s>"])
    write_align_lexicon(path, [Entry("<eps>", (pause,)), *entries], phones, words)
    for name, value in (
        ("phones/wdisambig.txt", "#0"),
        ("phones/wdisambig_words.int", words["#0"]),
        ("oov.txt", oov),
        ("oov.int", words[oov]),
    ):
        write_lines(path / name, [str(value)])
    write_fst(path / "L.fst", _lexicon_fst(entries, [pause], sil_prob, phones, words))
    write_fst(path / "L_disambig.fst", _lexicon_fst(marked, [pause, disambig[-1]], sil_prob, phones, words))
    return phones


def write_lang(source: DictDir, path: Path, options: LangOptions) -> None:
    entries, oov = _with_oov(source, options.oov)
    silent = [phone for line in source.silence for phone in line]
    spoken = [phone for line in source.nonsilence for phone in line]
    tags = list(_POSITIONS) if options.position_dependent_phones else []

    def variants(names: Iterable[str]) -> list[str]:
        return [name + tag for name in names for tag in (["", *tags] if name in silent else tags or [""])]

    sets = [variants(line) for line in source.silence + source.nonsilence]
    questions = [variants(line) for line in source.extra_questions]
    if tags:
        entries = [replace(entry, phones=_mark_positions(entry.phones)) for entry in entries]
        questions += [[phone + tag for phone in spoken] for tag in tags]
        questions += [[phone + tag for phone in silent] for tag in ["", *tags]]
    hmms = dict.fromkeys(variants(silent), _SILENCE_HMM) | dict.fromkeys(variants(spoken), SPEECH_HMM)
    hmms |= dict.fromkeys(variants(source.one_state), _hmm([[(0, 0.5), (1, 0.5)]]))
    roots = [("shared split", line) for line in sets]
    table = PhoneTable(hmms, variants(silent), source.optional_silence, sets, roots, questions)
    phones = write_lang_of(table, entries, oov, options.sil_prob, path)
    if tags:
        places = {name: _POSITIONS.get(name[-2:], "nonword") for name in hmms}
        write_lines(path / "phones/word_boundary.txt", (f"{name} {place}" for name, place in places.items()))
        write_lines(path / "phones/word_boundary.int", (f"{phones[name]} {place}" for name, place in places.items()))
