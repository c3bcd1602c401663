"""Reading a user's ARPA file, and fitting it to a lexicon. It is streamed, since it may be large."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.text.ngrams import LOG_ZERO, SENTENCE_END, SENTENCE_START, Ngram
from utils_py.errors import TrisynthError
from utils_py.io.textfile import bad_line, read_lines, to_number

_COUNT = re.compile(r"ngram\s+([0-9]{1,2})\s*=\s*([0-9]{1,12})")
_SECTION = re.compile(r"\\([0-9]{1,2})-grams:")
_REMEDY = "Expected a language model in ARPA's text format, as from SRILM's ngram-count or KenLM's lmplz"


class ArpaEntry(NamedTuple):
    """The numbers are logarithms to the base 10."""

    words: Ngram
    log_probability: float
    log_backoff: float = 0.0

    def line(self) -> str:
        backoff_field = f"\t{self.log_backoff:.6f}" if self.log_backoff else ""
        return f"{self.log_probability:.6f}\t{' '.join(self.words)}{backoff_field}"


def read_arpa(path: Path) -> Iterator[ArpaEntry]:
    """Every n-gram, the unigrams first. The file may be gzipped."""
    lines = read_lines(path)
    if not any(line == "\\data\\" for _, line in lines):
        raise TrisynthError(f"{path}: has no line \\data\\. {_REMEDY}: convert it, if it is binary.")
    stated: Counter[int] = Counter()
    found: Counter[int] = Counter()
    size = 0
    for number, line in lines:
        if line == "\\end\\":
            break
        if not size and (count := _COUNT.fullmatch(line)):
            stated[int(count[1])] = int(count[2])
        elif (section := _SECTION.fullmatch(line)) and int(section[1]) == size + 1:
            size += 1
        else:
            yield _parse_entry(path, number, line, size)
            found[size] += 1
    if stated - found or not found:
        raise TrisynthError(f"{path}: has fewer n-grams than its header says. {_REMEDY}: copy or make it again.")


def _parse_entry(path: Path, number: int, line: str, size: int) -> ArpaEntry:
    fields = line.split()
    numbers = [LOG_ZERO if field.lower() == "-inf" else to_number(field) for field in (fields[0], *fields[size + 1 :])]
    values = [max(value, LOG_ZERO) for value in numbers if value is not None and value < -LOG_ZERO]
    if not size or len(fields) not in (size + 1, size + 2) or len(values) < len(numbers):
        raise bad_line(
            path, number, line, f"'<log probability> <{size or 1} word(s)> [<back-off weight>]', in its section"
        )
    return ArpaEntry(tuple(fields[1 : size + 1]), *values)


def arpa_unigrams(path: Path) -> list[ArpaEntry]:
    return list(next(groupby(read_arpa(path), lambda entry: len(entry.words)))[1])


def arpa_words(path: Path) -> list[str]:
    return [entry.words[0] for entry in arpa_unigrams(path)]


def respelt_lines(path: Path, spellings: Mapping[str, str], added: list[ArpaEntry]) -> Iterator[str]:
    """The lines of an ARPA file with the unigrams `added`, and the n-grams whose words all have new `spellings`."""
    spellings = {**spellings, SENTENCE_START: SENTENCE_START, SENTENCE_END: SENTENCE_END}

    def entries() -> Iterator[ArpaEntry]:
        yield from added
        for entry in read_arpa(path):
            if all(word in spellings for word in entry.words):
                yield entry._replace(words=tuple(spellings[word] for word in entry.words))

    counts = Counter(len(entry.words) for entry in entries())
    # Kaldi's compiler would end the process.
    if sorted(counts) != list(range(1, len(counts) + 1)) or not {SENTENCE_START, SENTENCE_END} <= set(arpa_words(path)):
        raise TrisynthError(
            f"{path}: lacks {SENTENCE_START}, {SENTENCE_END} or a whole order. {_REMEDY}: make it again."
        )
    yield "\\data\\"
    for size, count in counts.items():
        yield f"ngram {size}={count}"
    for size, section in groupby(entries(), lambda entry: len(entry.words)):
        yield f"\n\\{size}-grams:"
        yield from map(ArpaEntry.line, section)
    yield "\n\\end\\"
