"""Reading a lang dir."""

from __future__ import annotations

import re
import shutil
import unicodedata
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

# Phone ids.
Pronunciation = tuple[int, ...]
# For each kind of unit: the phones in a tree's window, and the place of the phone whose HMM it is.
UNITS = {"triphone": (3, 1), "left-biphone": (2, 1), "right-biphone": (2, 0), "diphone": (2, 1), "bi-diphone": (3, 2)}
# Goes before each phone in the name of a word that a teacher spelt out, as in +k+a+t.
SPELLING_MARK = "+"
UNITS_FILE = "units.json"
UNITS_FORMAT = ("trisynth-units", 1)

_REQUIRED_FILES = (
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
    """The symbols, lexicon and topology of a lang dir. Its other files are read when they are first needed.

    phones:             phones.txt, with <eps> and the disambiguation symbols.
    words:              words.txt.
    lexicon:            the pronunciations of each word, from phones/align_lexicon.txt.
    silences:           the ids of the silence and noise phones.
    oov:                the word that stands for those which the lexicon lacks.
    position_dependent: whether phones are marked _B, _E, _I or _S for their place in the word.
    """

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
        """Read a lang dir, and check that its files belong together."""
        require_files(path, _REQUIRED_FILES, _REMEDY)
        phones = read_symbols(path / "phones.txt")
        words = read_symbols(path / "words.txt")
        topology = read_object(path / "topo", Topology.read)
        hmm_phones = {name: phone for name, phone in phones.items() if phone in topology.hmms}
        if len(hmm_phones) != len(topology.hmms):
            raise TrisynthError(f"{path / 'topo'}: has phones that phones.txt lacks. Make the lang dir again.")
        lexicon = _read_align_lexicon(path / "phones/align_lexicon.txt", hmm_phones, words)
        silence_lines = _read_phone_lines(path / "phones/silence.txt", hmm_phones)
        optional_silence_lines = _read_phone_lines(path / "phones/optional_silence.txt", hmm_phones)
        oov = " ".join(read_words(path / "oov.txt"))
        if len(optional_silence_lines) != 1 or oov not in lexicon:
            raise TrisynthError(
                f"{path}: expected one phone in phones/optional_silence.txt, and one word of the lexicon "
                "in oov.txt. Make the lang dir again."
            )
        return cls(
            path=path,
            phones=phones,
            words=words,
            lexicon=lexicon,
            silences=frozenset(chain.from_iterable(silence_lines)),
            optional_silence=optional_silence_lines[0][0],
            oov=oov,
            topology=topology,
            position_dependent=_has_word_positions(hmm_phones),
        )

    @cached_property
    def word_names(self) -> dict[int, str]:
        """By id."""
        return {word_id: word for word, word_id in self.words.items()}

    @cached_property
    def phone_names(self) -> dict[int, str]:
        """By id, for the phones that have an HMM: neither <eps> nor the disambiguation symbols."""
        return {phone: name for name, phone in self.phones.items() if phone in self.topology.hmms}

    @cached_property
    def garbage(self) -> dict[int, int]:
        """In a lang dir from add-garbage: for each speech phone, the garbage phone that is the same as a context."""
        path = self.path / "phones/garbage.txt"
        if not path.is_file():
            return {}
        hmm_phones = {name: phone for phone, name in self.phone_names.items()}
        lines = _read_phone_lines(path, hmm_phones)
        if any(len(line) != 2 for line in lines):
            raise TrisynthError(f"{path}: expected '<phone> <garbage phone>' lines. Run trisynth add-garbage again.")
        return {line[0]: line[1] for line in lines}

    @cached_property
    def units(self) -> str:
        """One of UNITS in a lang dir from convert-units, and else "triphone"."""
        path = self.path / UNITS_FILE
        if not path.is_file():
            return "triphone"
        kind = read_json(path, *UNITS_FORMAT).get("kind")
        if not isinstance(kind, str) or kind not in UNITS:
            raise TrisynthError(f"{path}: damaged. Run trisynth convert-units again.")
        return kind

    @property
    def has_transition_units(self) -> bool:
        """Whether a phone's HMM runs from the middle of the phone before to its own middle."""
        return self.units.endswith("diphone")

    @cached_property
    def context_free(self) -> frozenset[int]:
        """The phones whose models do not depend on their neighbours."""
        if self.has_transition_units:
            return self.silences - {self.optional_silence}
        return self.silences

    @cached_property
    def side_questions(self) -> list[list[list[int]]]:
        """In a lang dir from merge-contexts: all that a tree may ask about left neighbours, and about right ones."""
        if not (self.path / "phones/left_questions.txt").is_file():
            return []
        return [self.phone_sets("left_questions"), self.phone_sets("right_questions")]

    @cached_property
    def base(self) -> dict[int, str]:
        """The name of each phone without its word-position mark. A garbage phone has that of the one it mimics."""
        if self.position_dependent:
            return {phone: re.sub(r"_[BEIS]$", "", name) for phone, name in self.phone_names.items()}
        garbage_names = {garbage: self.phone_names[phone] for phone, garbage in self.garbage.items()}
        return self.phone_names | garbage_names

    @property
    def pause(self) -> str:
        """The name of the optional silence."""
        return self.base[self.optional_silence]

    @cached_property
    def speech_phones(self) -> frozenset[str]:
        """The base names of the phones that are neither silence nor noise."""
        return frozenset(name for phone, name in self.base.items() if phone not in self.silences)

    @cached_property
    def phone_classes(self) -> dict[int, int]:
        """By phone id: 0 for silence and noise, and else its place among the sorted `speech_phones`, from 1."""
        numbers = {name: number for number, name in enumerate(sorted(self.speech_phones), 1)}
        return {phone: numbers.get(name, 0) for phone, name in self.base.items()}

    def spell(self, pronunciation: Iterable[int]) -> tuple[str, ...]:
        """The base names of a sequence of phone ids."""
        return tuple(map(self.base.__getitem__, pronunciation))

    def known(self, words: Iterable[str]) -> list[str]:
        """The words as training sees them: unknown ones become the OOV word."""
        return [word if word in self.lexicon else self.oov for word in words]

    def phone_sets(self, name: str) -> list[list[int]]:
        """The phone ids on each line of phones/<name>.txt, such as sets.txt or extra_questions.txt."""
        return _read_phone_lines(self.path / "phones" / f"{name}.txt", self.phones)

    def roots(self) -> list[tuple[bool, bool, list[int]]]:
        """For each tree root: whether its HMM states share it, whether it may split, and its phones."""
        path = self.path / "phones/roots.txt"
        roots = []
        for number, line in read_lines(path):
            fields = line.split()
            names = fields[2:]
            well_formed = re.match(r"(not-)?shared\s+(not-)?split\s", line)
            if not well_formed or any(name not in self.phones for name in names):
                raise bad_line(path, number, line, "'[not-]shared [not-]split <phone>...'")
            is_shared = fields[0] == "shared"
            may_split = fields[1] == "split"
            roots.append((is_shared, may_split, [self.phones[name] for name in names]))
        return roots

    def check_text(self, data: DataDir) -> None:
        """Warn of words that the lexicon lacks. Refuse a great many, and any that it should have had."""
        counts = Counter(chain.from_iterable(map(data.words, data.utterances)))
        unknown = Counter({word: count for word, count in counts.items() if word not in self.lexicon})
        summary = (
            f"{unknown.total()} of the {counts.total()} words in {data.path / 'text'} are not in "
            f"{self.path / 'words.txt'} ({examples(unknown)})"
        )
        composed = {unicodedata.normalize("NFC", word) for word in self.lexicon} if unknown else set()
        if twins := [word for word in unknown if unicodedata.normalize("NFC", word) in composed]:
            raise TrisynthError(
                f"{summary}. It has {examples(twins)} in another Unicode form (NFC or NFD), with the accents apart "
                "from their letters or joined to them. Convert one file, as with uconv -x nfc."
            )
        if spelt := [word for word in unknown if self._is_spelt_in_phones(word)]:
            raise TrisynthError(
                f"{summary}. trisynth label spelt out {examples(spelt)}. "
                "Pass the dir lang/ in its output as the lang dir."
            )
        if unknown.total() > _MAX_OOV_SHARE * counts.total():
            raise TrisynthError(
                f"{summary}. This looks like the wrong lang dir, or text in another case or spelling: "
                "pass the lang dir that the model was trained with."
            )
        if unknown:
            log.warning("%s; they count as %s", summary, self.oov)

    def _is_spelt_in_phones(self, word: str) -> bool:
        first, *phones = word.split(SPELLING_MARK)
        return not first and len(phones) > 1 and self.speech_phones.issuperset(phones)

    def check_model(self, directory: Path, topology: Topology) -> None:
        """Refuse a model whose phone numbers mean something else."""
        path = directory / "phones.txt"
        model_phones = read_symbols(path) if path.is_file() else self.phones
        differing = [name for phone, name in self.phone_names.items() if model_phones.get(name) != phone]
        if differing or set(topology.hmms) != set(self.topology.hmms):
            detail = f", and {examples(differing)} differ" if differing else ""
            raise TrisynthError(
                f"{self.path / 'phones.txt'}: not the phones of the model in {directory} (the lang dir has "
                f"{len(self.topology.hmms)}, the model {len(topology.hmms)}{detail}). "
                "Pass the lang dir that the model was trained with."
            )


def lang_files(directory: Path) -> list[Path]:
    """The files that make a lang dir what it is: those at its top and in phones/, but for its record."""
    paths = [*directory.glob("*"), *directory.glob("phones/*")]
    return sorted(path for path in paths if path.is_file() and path.name != RECORD)


def copy_lang(source: Path, target: Path) -> None:
    """Copy the files of a lang dir that a record checksums."""
    (target / "phones").mkdir(parents=True)
    for file in lang_files(source):
        shutil.copyfile(file, target / file.relative_to(source))


def _has_word_positions(phones: dict[str, int]) -> bool:
    """Whether some phones end in _B, and each of those also comes with _I and _S."""
    stems = [name.removesuffix("_B") for name in phones if name.endswith("_B")]
    return bool(stems) and all(f"{stem}_I" in phones and f"{stem}_S" in phones for stem in stems)


def _read_phone_lines(path: Path, phones: dict[str, int]) -> list[list[int]]:
    lines = []
    for number, line in read_lines(path):
        names = line.split()
        if any(name not in phones for name in names):
            raise bad_line(path, number, line, "phones of phones.txt")
        lines.append([phones[name] for name in names])
    return lines


def _read_align_lexicon(path: Path, phones: dict[str, int], words: dict[str, int]) -> dict[str, list[Pronunciation]]:
    lexicon: dict[str, list[Pronunciation]] = {}
    for number, line in read_lines(path):
        fields = line.split()
        word = fields[0]
        names = fields[2:]
        if word.startswith("#nonterm"):
            # For grammar decoding, which puts a graph in the word's place.
            continue
        if not names:
            raise bad_line(path, number, line, "'<word> <word> <phone>...'")
        unknown = [name for name in names if name not in phones]
        if word not in words:
            unknown.append(word)
        if unknown:
            raise TrisynthError(
                f"{path}: line {number} has {excerpt(unknown[0])}, which phones.txt and words.txt lack. "
                "The files come from different lang dirs: make the lang dir again."
            )
        # Word 0 is <eps>, whose line holds the optional silence.
        if words[word] != 0:
            lexicon.setdefault(word, []).append(tuple(phones[name] for name in names))
    return lexicon
