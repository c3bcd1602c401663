"""A Kaldi dict dir: the lexicon and phone lists that a lang dir is made from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt, require_files
from utils_py.io.textfile import bad_line, read_lines, read_words, to_number, write_lines

_ONE_STATE = "one_state_phones.txt"
_RESERVED_WORDS = ("<eps>", "<s>", "</s>", "#0")


@dataclass(frozen=True)
class Entry:
    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


@dataclass(frozen=True)
class DictDir:
    """The phones on one line of `silence` or `nonsilence` share a tree root."""

    entries: list[Entry]
    silence: list[list[str]]
    nonsilence: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]]
    # Phones whose HMM has one state. Only our prepare-lang knows their file.
    one_state: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: Path) -> DictDir:
        lexicon = path / ("lexiconp.txt" if (path / "lexiconp.txt").is_file() else "lexicon.txt")
        names = [lexicon.name, "silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt"]
        require_files(path, names, f"Expected a Kaldi dict dir with {', '.join(names)}.")
        phones: set[str] = set()
        silence = _new_phones(path / "silence_phones.txt", phones)
        optional = " ".join(read_words(path / "optional_silence.txt"))
        if optional not in phones:
            raise TrisynthError(
                f"{path / 'optional_silence.txt'}: holds '{excerpt(optional)}'. "
                "Expected one phone of silence_phones.txt: correct the file."
            )
        nonsilence = _new_phones(path / "nonsilence_phones.txt", phones)
        questions = []
        if (extra := path / "extra_questions.txt").is_file():
            for number, line in read_lines(extra):
                if not phones.issuperset(line.split()):
                    raise bad_line(extra, number, line, "phones of the two phone lists")
                questions.append(line.split())
        short = read_words(path / _ONE_STATE) if (path / _ONE_STATE).is_file() else []
        if unknown := set(short).difference(*nonsilence):
            raise TrisynthError(
                f"{path / _ONE_STATE}: has {excerpt(min(unknown))}. Expected nonsilence phones: correct it."
            )
        return cls(read_lexicon(lexicon, phones), silence, nonsilence, optional, questions, tuple(short))

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        write_lexicon(path / "lexicon.txt", self.entries)
        write_lines(path / "silence_phones.txt", map(" ".join, self.silence))
        write_lines(path / "nonsilence_phones.txt", map(" ".join, self.nonsilence))
        write_lines(path / "optional_silence.txt", [self.optional_silence])
        write_lines(path / "extra_questions.txt", map(" ".join, self.extra_questions))
        if self.one_state:
            write_lines(path / _ONE_STATE, self.one_state)


def _new_phones(path: Path, seen: set[str]) -> list[list[str]]:
    lines = []
    for number, line in read_lines(path):
        for phone in line.split():
            if phone in seen or phone == "<eps>" or phone[0] == "#" or phone[-2:] in ("_B", "_E", "_I", "_S"):
                raise bad_line(path, number, line, "phones listed once, without # or _B, _E, _I, _S")
            seen.add(phone)
        lines.append(line.split())
    if not lines:
        raise TrisynthError(f"{path}: empty. Expected at least one phone: list one on each line.")
    return lines


def read_lexicon(path: Path, phones: set[str] | None = None) -> list[Entry]:
    """The distinct entries of a lexicon.txt or lexiconp.txt, by word; a word's own keep their order."""
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for number, line in read_lines(path):
        word, *fields = line.split()
        probability = 1.0
        if path.name == "lexiconp.txt":
            probability = (to_number(fields.pop(0)) if fields else None) or 0.0
            if not 0 < probability <= 1:
                raise bad_line(path, number, line, "'<word> <probability above 0, up to 1> <phone>...'")
        if not fields or word in _RESERVED_WORDS:
            raise bad_line(path, number, line, f"'<word> <phone>...', for none of {' '.join(_RESERVED_WORDS)}")
        if phones is not None and (unknown := [phone for phone in fields if phone not in phones]):
            raise TrisynthError(
                f"{path}: line {number} has the phone {excerpt(unknown[0])}. Expected phones of "
                "nonsilence_phones.txt or silence_phones.txt: add it there, or correct the line."
            )
        entries.setdefault((word, tuple(fields)), Entry(word, tuple(fields), probability))
    if not entries:
        raise TrisynthError(f"{path}: empty. Expected lines of '<word> <phone>...'.")
    return sorted(entries.values(), key=lambda entry: entry.word)


def write_lexicon(path: Path, entries: list[Entry]) -> None:
    write_lines(path, (" ".join((entry.word, *entry.phones)) for entry in entries))
