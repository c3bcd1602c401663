"""Reading a lang dir."""

from __future__ import annotations

import re
import shutil
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, examples, excerpt, log, require_files
from utils_py.io.archive import read_object
from utils_py.io.textfile import bad_line, read_json, read_lines, read_symbols, read_words
from utils_py.lang.topology import Topology
from utils_py.runtime.records import RECORD

Pronunciation = tuple[int, ...]
# For each kind of unit: the phones in a tree's window, and the place of the phone whose HMM it is.
UNITS = {"triphone": (3, 1), "left-biphone": (2, 1), "right-biphone": (2, 0), "diphone": (2, 1), "bi-diphone": (3, 2)}
UNITS_FILE, UNITS_FORMAT = "units.json", ("trisynth-units", 1)

_NEEDED = (
    "phones.txt",
    "words.txt",
    "topo",
    "oov.txt",
    "phones/align_lexicon.txt",
    "phones/silence.txt",
    "phones/optional_silence.txt",
)
_REMEDY = "Expected a lang dir from utils/prepare_lang.sh or trisynth prepare-lang: check the path."
# Above this share of unknown words, the lang dir was made for some other corpus.
_MAX_OOV_SHARE = 0.25


@dataclass(frozen=True)
class Lang:
    path: Path
    phones: dict[str, int]
    words: dict[str, int]
    lexicon: dict[str, list[Pronunciation]]
    silences: frozenset[int]
    optional_silence: int
    oov: str
    topology: Topology
    position_dependent: bool

    @classmethod
    def read(cls, path: Path) -> Lang:
        require_files(path, _NEEDED, _REMEDY)
        phones, words = read_symbols(path / "phones.txt"), read_symbols(path / "words.txt")
        topology = read_object(path / "topo", Topology.read)
        real = {name: number for name, number in phones.items() if number in topology.hmms}
        if len(real) != len(topology.hmms):
            raise TrisynthError(f"{path / 'topo'}: has phones that phones.txt lacks. Make the lang dir again.")
        lexicon = _read_lexicon(path / "phones/align_lexicon.txt", real, words)
        silences = _phone_lines(path / "phones/silence.txt", real)
        optional = _phone_lines(path / "phones/optional_silence.txt", real)
        oov = " ".join(read_words(path / "oov.txt"))
        if len(optional) != 1 or oov not in lexicon:
            raise TrisynthError(
                f"{path}: expected one phone in phones/optional_silence.txt, and one word of the lexicon "
                "in oov.txt. Make the lang dir again."
            )
        marked = all(name[:-2] + tag in real for name in real if name.endswith("_B") for tag in ("_I", "_S"))
        marked = marked and any(name.endswith("_B") for name in real)
        silent = frozenset(phone for line in silences for phone in line)
        return cls(path, phones, words, lexicon, silent, optional[0][0], oov, topology, marked)

    @cached_property
    def phone_names(self) -> dict[int, str]:
        return {number: name for name, number in self.phones.items() if number in self.topology.hmms}

    @cached_property
    def garbage(self) -> dict[int, int]:
        """In a lang dir from add-garbage: for each speech phone, the garbage phone that is the same as a context."""
        path = self.path / "phones/garbage.txt"
        lines = _phone_lines(path, {name: n for n, name in self.phone_names.items()}) if path.is_file() else []
        if any(len(line) != 2 for line in lines):
            raise TrisynthError(f"{path}: expected '<phone> <garbage phone>' lines. Run trisynth add-garbage again.")
        return {line[0]: line[1] for line in lines}

    @cached_property
    def units(self) -> str:
        """One of UNITS in a lang dir from convert-units, and else "triphone"."""
        path = self.path / UNITS_FILE
        if (kind := read_json(path, *UNITS_FORMAT).get("kind") if path.is_file() else "triphone") not in list(UNITS):
            raise TrisynthError(f"{path}: damaged. Run trisynth convert-units again.")
        return str(kind)

    @property
    def has_transition_units(self) -> bool:
        """Whether a phone's HMM runs from the middle of the phone before to its own middle."""
        return self.units.endswith("diphone")

    @cached_property
    def context_free(self) -> frozenset[int]:
        """The phones whose models do not depend on their neighbours."""
        return self.silences - {self.optional_silence} if self.has_transition_units else self.silences

    @cached_property
    def side_questions(self) -> list[list[list[int]]]:
        """In a lang dir from merge-contexts: all that a tree may ask about left neighbours, and about right ones."""
        names = [f"{side}_questions" for side in ("left", "right")]
        return list(map(self.phone_sets, names)) if (self.path / f"phones/{names[0]}.txt").is_file() else []

    @cached_property
    def base(self) -> dict[int, str]:
        """The name of each phone without its word-position mark. A garbage phone has that of the one it mimics."""
        if not self.position_dependent:
            return self.phone_names | {twin: self.phone_names[phone] for phone, twin in self.garbage.items()}
        return {number: re.sub(r"_[BEIS]$", "", name) for number, name in self.phone_names.items()}

    @property
    def pause(self) -> str:
        """The name of the optional silence."""
        return self.base[self.optional_silence]

    @cached_property
    def speech_phones(self) -> frozenset[str]:
        return frozenset(name for number, name in self.base.items() if number not in self.silences)

    def spell(self, pronunciation: Iterable[int]) -> tuple[str, ...]:
        return tuple(map(self.base.__getitem__, pronunciation))

    def known(self, words: Iterable[str]) -> list[str]:
        """The words as training sees them: unknown ones become the OOV word."""
        return [word if word in self.lexicon else self.oov for word in words]

    def phone_sets(self, name: str) -> list[list[int]]:
        """The lines of phones/sets.txt or phones/extra_questions.txt."""
        return _phone_lines(self.path / "phones" / f"{name}.txt", self.phones)

    def roots(self) -> list[tuple[bool, bool, list[int]]]:
        """For each tree root: whether its HMM states share it, whether it may split, and its phones."""
        path = self.path / "phones/roots.txt"
        found = []
        for number, line in read_lines(path):
            fields = line.split()
            if not re.match(r"(not-)?shared\s+(not-)?split\s", line) or set(fields[2:]) - set(self.phones):
                raise bad_line(path, number, line, "'[not-]shared [not-]split <phone>...'")
            found.append((fields[0] == "shared", fields[1] == "split", [self.phones[p] for p in fields[2:]]))
        return found

    def check_text(self, data: DataDir) -> None:
        """Warn of words that the lexicon lacks, and refuse a lexicon that lacks a great many."""
        counts = Counter(chain.from_iterable(map(data.words, data.utterances)))
        unknown = Counter({word: count for word, count in counts.items() if word not in self.lexicon})
        summary = (
            f"{unknown.total()} of the {counts.total()} words in {data.path / 'text'} are not in "
            f"{self.path / 'words.txt'} ({examples(unknown)})"
        )
        if unknown.total() > _MAX_OOV_SHARE * counts.total():
            raise TrisynthError(
                f"{summary}. This looks like the wrong lang dir, or text in another case or spelling: "
                "pass the lang dir that the model was trained with."
            )
        if unknown:
            log.warning("%s; they count as %s", summary, self.oov)

    def check_model(self, directory: Path, topology: Topology) -> None:
        """Refuse a model whose phone numbers mean something else."""
        table = directory / "phones.txt"
        theirs = read_symbols(table) if table.is_file() else self.phones
        differing = [name for number, name in self.phone_names.items() if theirs.get(name) != number]
        if differing or set(topology.hmms) != set(self.topology.hmms):
            detail = f", and {examples(differing)} differ" if differing else ""
            raise TrisynthError(
                f"{self.path / 'phones.txt'}: not the phones of the model in {directory} (the lang dir has "
                f"{len(self.topology.hmms)}, the model {len(topology.hmms)}{detail}). "
                "Pass the lang dir that the model was trained with."
            )


def lang_files(directory: Path) -> list[Path]:
    """The files that make a lang dir what it is: those at its top and in phones/, but for its record."""
    found = [*directory.glob("*"), *directory.glob("phones/*")]
    return sorted(file for file in found if file.is_file() and file.name != RECORD)


def copy_lang(source: Path, target: Path) -> None:
    """Copy the files of a lang dir that a record checksums."""
    (target / "phones").mkdir(parents=True)
    for file in lang_files(source):
        shutil.copyfile(file, target / file.relative_to(source))


def _phone_lines(path: Path, phones: dict[str, int]) -> list[list[int]]:
    lines = []
    for number, line in read_lines(path):
        if not all(name in phones for name in line.split()):
            raise bad_line(path, number, line, "phones of phones.txt")
        lines.append([phones[name] for name in line.split()])
    return lines


def _read_lexicon(path: Path, phones: dict[str, int], words: dict[str, int]) -> dict[str, list[Pronunciation]]:
    lexicon: dict[str, list[Pronunciation]] = {}
    for number, line in read_lines(path):
        word, *fields = line.split()
        if len(fields) < 2:
            raise bad_line(path, number, line, "'<word> <word> <phone>...'")
        if lacking := [name for name in fields[1:] if name not in phones] + [word] * (word not in words):
            raise TrisynthError(
                f"{path}: line {number} has {excerpt(lacking[0])}, which phones.txt and words.txt lack. "
                "The files come from different lang dirs: make the lang dir again."
            )
        if words[word] != 0:
            lexicon.setdefault(word, []).append(tuple(phones[name] for name in fields[1:]))
    return lexicon
