"""A Kaldi dict dir: the lexicon and phone lists that a lang dir is made from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt, require_files
from utils_py.io.textfile import bad_line, read_lines, read_words, to_number, write_lines

# The suffixes of position-dependent phones, and what phones/word_boundary.txt calls each.
WORD_POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}

_ONE_STATE_FILE = "one_state_phones.txt"
_RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")


@dataclass(frozen=True)
class Entry:
    """One line of a lexicon: a word and one way to say it."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


@dataclass(frozen=True)
class DictDir:
    """The files of a dict dir. Each inner list is one line of its file.

    The phones on one line of `silence` or `nonsilence` share a tree root.
    """

    entries: list[Entry]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]
    # Phones whose HMM has one state. Only our prepare-lang knows their file.
    one_state: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> DictDir:
        """Read and check a dict dir. As in Kaldi, lexiconp.txt is preferred to lexicon.txt."""
        lexicon_name = "lexiconp.txt" if (path / "lexiconp.txt").is_file() else "lexicon.txt"
        names = [lexicon_name, "silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt"]
        require_files(path, names, f"Expected a Kaldi dict dir with {', '.join(names)}.")
        silence = _read_phone_list(path / "silence_phones.txt", taken=set())
        silence_phones = set().union(*silence)
        optional_silence = _read_optional_silence(path / "optional_silence.txt", silence_phones)
        nonsilence = _read_phone_list(path / "nonsilence_phones.txt", taken=silence_phones)
        nonsilence_phones = set().union(*nonsilence)
        phones = silence_phones | nonsilence_phones
        extra_questions = _read_extra_questions(path / "extra_questions.txt", phones)
        one_state = _read_one_state_phones(path / _ONE_STATE_FILE, nonsilence_phones)
        entries = read_lexicon(path / lexicon_name, phones)
        return cls(entries, silence, nonsilence, optional_silence, extra_questions, one_state)

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        write_lexicon(path / "lexicon.txt", self.entries)
        write_lines(path / "silence_phones.txt", map(" ".join, self.silence))
        write_lines(path / "nonsilence_phones.txt", map(" ".join, self.nonsilence))
        write_lines(path / "optional_silence.txt", [self.optional_silence])
        write_lines(path / "extra_questions.txt", map(" ".join, self.extra_questions))
        if self.one_state:
            write_lines(path / _ONE_STATE_FILE, self.one_state)


def _read_phone_list(path: Path, taken: set[str]) -> list[list[str]]:
    """The lines of silence_phones.txt or nonsilence_phones.txt. No phone may come twice, or be among `taken`."""
    seen = set(taken)
    lines = []
    for number, line in read_lines(path):
        phones = line.split()
        for phone in phones:
            is_reserved = phone == "<eps>" or phone.startswith("#") or phone[-2:] in WORD_POSITIONS
            if is_reserved or phone in seen:
                raise bad_line(path, number, line, "phones listed once, without # or _B, _E, _I, _S")
            seen.add(phone)
        lines.append(phones)
    if not lines:
        raise TrisynthError(f"{path}: empty. Expected at least one phone: list one on each line.")
    return lines


def _read_optional_silence(path: Path, silence_phones: set[str]) -> str:
    phone = " ".join(read_words(path))
    if phone not in silence_phones:
        raise TrisynthError(
            f"{path}: holds '{excerpt(phone)}'. Expected one phone of silence_phones.txt: correct the file."
        )
    return phone


def _read_extra_questions(path: Path, phones: set[str]) -> list[list[str]]:
    if not path.is_file():
        return []
    questions = []
    for number, line in read_lines(path):
        question = line.split()
        if not phones.issuperset(question):
            raise bad_line(path, number, line, "phones of the two phone lists")
        questions.append(question)
    return questions


def _read_one_state_phones(path: Path, nonsilence_phones: set[str]) -> tuple[str, ...]:
    if not path.is_file():
        return ()
    phones = tuple(read_words(path))
    if unknown := set(phones) - nonsilence_phones:
        raise TrisynthError(f"{path}: has {excerpt(min(unknown))}. Expected nonsilence phones: correct it.")
    return phones


def read_lexicon(path: Path, phones: set[str] | None = None) -> list[Entry]:
    """The distinct entries of a lexicon.txt or lexiconp.txt, sorted by word; those of one word keep their order.

    If `phones` is given, an entry with any other phone is an error.
    """
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for number, line in read_lines(path):
        entry = _parse_entry(path, number, line)
        if phones is not None and not phones.issuperset(entry.phones):
            unknown = next(phone for phone in entry.phones if phone not in phones)
            raise TrisynthError(
                f"{path}: line {number} has the phone {excerpt(unknown)}. Expected phones of "
                "nonsilence_phones.txt or silence_phones.txt: add it there, or correct the line."
            )
        entries.setdefault((entry.word, entry.phones), entry)
    if not entries:
        raise TrisynthError(f"{path}: empty. Expected lines of '<word> <phone>...'.")
    return sorted(entries.values(), key=lambda entry: entry.word)


def _parse_entry(path: Path, number: int, line: str) -> Entry:
    word, *fields = line.split()
    probability = 1.0
    if path.name == "lexiconp.txt":
        stated = to_number(fields.pop(0)) if fields else None
        if stated is None or not 0 < stated <= 1:
            raise bad_line(path, number, line, "'<word> <probability above 0, up to 1> <phone>...'")
        probability = stated
    if not fields or word in _RESERVED_WORDS:
        raise bad_line(path, number, line, f"'<word> <phone>...', for none of {' '.join(_RESERVED_WORDS)}")
    return Entry(word, tuple(fields), probability)


def write_lexicon(path: Path, entries: list[Entry]) -> None:
    """Write a lexicon.txt, which has no probabilities."""
    write_lines(path, (" ".join((entry.word, *entry.phones)) for entry in entries))
