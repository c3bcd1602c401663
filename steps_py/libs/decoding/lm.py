"""Bigram language models, kept as lang dirs with a G.fst so that either engine can decode with them."""

from __future__ import annotations

import math
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import kaldifst

from utils_py.errors import require_files
from utils_py.io.fst import Arc, Fst, build_fst, read_fst, write_fst
from utils_py.io.textfile import read_json, write_json, write_lines
from utils_py.lang.dictdir import Entry, read_lexicon, write_lexicon
from utils_py.lang.langdir import Lang, copy_lang
from utils_py.lang.prepare import write_symbols

_FORMAT, _VERSION = "trisynth-lm", 1
_START, _END = "<s>", "</s>"
_HALF = math.log(2)


@dataclass(frozen=True)
class LanguageModel:
    path: Path
    lang: Lang
    # "phone" or "word".
    unit: str

    @classmethod
    def read(cls, path: Path) -> LanguageModel:
        """A dir from make-lm, or any Kaldi lang dir that has a G.fst."""
        require_files(path, ["G.fst"], "Expected a lang dir with a language model: make one with trisynth make-lm.")
        description = path / "lm.json"
        unit = read_json(description, _FORMAT, _VERSION).get("unit") if description.is_file() else "word"
        return cls(path, Lang.read(path), "phone" if unit == "phone" else "word")

    def transducers(self) -> tuple[Fst, Fst]:
        return read_fst(self.path / "L_disambig.fst"), read_fst(self.path / "G.fst")

    def pronunciations(self) -> list[Entry]:
        """For a phone model, the words of the lang dir that it was made from."""
        return read_lexicon(self.path / "word_phones.txt")


def witten_bell(sentences: Iterable[Sequence[str]], vocabulary: Sequence[str]) -> Iterator[str]:
    """The lines of an ARPA file for an interpolated Witten-Bell bigram. No word has probability zero."""
    following: defaultdict[str, Counter[str]] = defaultdict(Counter)
    counts: Counter[str] = Counter()
    for sentence in sentences:
        for before, word in zip([_START, *sentence], [*sentence, _END], strict=True):
            following[before][word] += 1
            counts[word] += 1
    words = [*vocabulary, _END]
    total = counts.total() + len(counts)
    unigram = {word: (counts[word] + len(counts) / len(words)) / total for word in words}
    spare = {before: len(seen) / (len(seen) + seen.total()) for before, seen in following.items()}
    yield from ("\\data\\", f"ngram 1={len(words) + 1}", f"ngram 2={sum(map(len, following.values()))}")
    yield from ("", "\\1-grams:")
    for word in (_START, *words):
        backoff = f"\t{math.log10(spare[word]):.6f}" if word in spare else ""
        yield f"{math.log10(unigram.get(word, 1e-99)):.6f}\t{word}{backoff}"
    yield from ("", "\\2-grams:")
    for before, seen in sorted(following.items()):
        for word, count in sorted(seen.items()):
            chance = (1 - spare[before]) * count / seen.total() + spare[before] * unigram[word]
            yield f"{math.log10(chance):.6f}\t{before} {word}"
    yield from ("", "\\end\\")


def _no_grammar(vocabulary: Sequence[str]) -> Iterator[str]:
    yield from ("\\data\\", f"ngram 1={len(vocabulary) + 2}", "", "\\1-grams:", f"-99\t{_START}")
    yield from (f"{-math.log10(len(vocabulary) + 1):.6f}\t{word}" for word in (*vocabulary, _END))
    yield from ("", "\\end\\")


def word_phones(lang: Lang) -> list[Entry]:
    """Each word's first pronunciation, without word positions."""
    return [Entry(word, lang.spell(pronunciations[0])) for word, pronunciations in lang.lexicon.items()]


def write_language_model(
    sentences: Sequence[Sequence[str]], lang: Lang, unit: str, path: Path, uniform: bool = False
) -> None:
    """Write a lang dir whose words are `lang`'s words or its phones, with a bigram of `sentences`."""
    copy_lang(lang.path, path)
    if unit == "phone":
        vocabulary = sorted(lang.speech_phones)
        entries = word_phones(lang)
        write_lexicon(path / "word_phones.txt", entries)
        spelled = {entry.word: [p for p in entry.phones if p in lang.speech_phones] for entry in entries}
        sentences = [[phone for word in sentence for phone in spelled.get(word, ())] for sentence in sentences]
        _write_phone_lexicon(lang, vocabulary, path)
    else:
        vocabulary = [word for word in lang.lexicon if word != lang.oov and word not in (_START, _END)]
        known = set(vocabulary)
        sentences = [[word for word in sentence if word in known] for sentence in sentences]
    write_lines(path / "lm.arpa", _no_grammar(vocabulary) if uniform else witten_bell(sentences, vocabulary))
    _compile_arpa(path)
    write_json(path / "lm.json", _FORMAT, _VERSION, {"unit": unit})


def _write_phone_lexicon(lang: Lang, vocabulary: Sequence[str], path: Path) -> None:
    """Make each phone a word. With word positions, phones still come as begin, inside, end, or single."""
    words = write_symbols(path / "words.txt", [*vocabulary, "#0", _START, _END])
    start, between, pausing, inside, paused = range(5)
    endings = [(between, _HALF), (pausing, _HALF)]
    moves = {"_B": (between, [(inside, 0.0)]), "_I": (inside, [(inside, 0.0)]), "_E": (inside, endings)}
    arcs: list[Arc] = [(start, target, 0, 0, cost) for target, cost in endings]
    spellings = []
    for phone, name in lang.phone_names.items():
        if phone not in lang.silences:
            source, targets = moves.get(name[-2:] if lang.position_dependent else "", (between, endings))
            arcs += [(source, target, phone, words[lang.base[phone]], cost) for target, cost in targets]
            spellings.append((lang.base[phone], phone))
    plain = [*arcs, (pausing, between, lang.optional_silence, 0, 0.0)]
    arcs += [(pausing, paused, lang.optional_silence, 0, 0.0), (paused, between, lang.phones["#1"], 0, 0.0)]
    arcs += [(state, state, lang.phones["#0"], words["#0"], 0.0) for state in (between, inside)]
    for name, chosen in (("L.fst", plain), ("L_disambig.fst", arcs)):
        fst = build_fst(chosen, {between: 0.0})
        kaldifst.connect(fst)
        kaldifst.arcsort(fst, sort_type="olabel")
        write_fst(path / name, fst)
    write_lines(path / "phones/align_lexicon.txt", (f"{w} {w} {lang.phone_names[p]}" for w, p in spellings))
    write_lines(path / "phones/align_lexicon.int", (f"{words[w]} {words[w]} {p}" for w, p in spellings))
    write_lines(path / "phones/wdisambig_words.int", [str(words["#0"])])
    write_lines(path / "oov.txt", vocabulary[:1])
    write_lines(path / "oov.int", ["1"])


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide what a compiled library writes to standard error."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _compile_arpa(path: Path) -> None:
    import kaldilm

    with _quiet():
        text = kaldilm.arpa2fst(str(path / "lm.arpa"), disambig_symbol="#0", read_symbol_table=str(path / "words.txt"))
    grammar = kaldifst.compile(text)
    kaldifst.arcsort(grammar, sort_type="ilabel")
    write_fst(path / "G.fst", grammar)


def unigram_fst(counts: dict[int, float]) -> Fst:
    """A loop over word ids, each as likely as its count."""
    total = sum(counts.values())
    return build_fst([(0, 0, word, word, math.log(total / count)) for word, count in sorted(counts.items())], {0: 0.0})
