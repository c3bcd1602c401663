"""A Kaldi dict dir: the lexicon and phone lists that a lang dir is made from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from utils_py.errors import TrisynthError, examples, excerpt, log, require_files
from utils_py.io.layout import layout_fault
from utils_py.io.textfile import bad_line, read_lines, read_words, split_key, to_number, write_lines
from utils_py.lang.lexicon import Entry, read_entries, read_lexicon, write_lexicon

# The suffixes of position-dependent phones, and what phones/word_boundary.txt calls each.
WORD_POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}

_ONE_STATE_FILE = "one_state_phones.txt"
# Each has all that the one before has. Of those in a dir, the last is used.
_LEXICONS = ("lexicon.txt", "lexiconp.txt", "lexiconp_silprob.txt")
_PHONE_LISTS = ("silence_phones.txt", "nonsilence_phones.txt", "optional_silence.txt")
# What the Montreal Forced Aligner and Kaldi's recipes call a pause and a noise, in lower case.
_PAUSE, _NOISES = "sil", ("spn", "nsn")


class SentenceOdds(NamedTuple):
    """silprob.txt: how pauses go with the ends of a sentence."""

    # The probability of a pause at its start.
    start: float
    # Factors on the probability of its end when a pause comes before that, and when none does.
    end_following_pause: float
    end_following_word: float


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
    # If there are these, each entry has its odds of silence too.
    sentence_odds: SentenceOdds | None = None
    # word_boundary.txt: for phones that show their place in a word by themselves, that place.
    word_boundaries: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> DictDir:
        """Read and check a dict dir, and warn of what only Kaldi would refuse. A lexicon file alone serves too."""
        if path.is_file():
            return cls.of_lexicon(read_lexicon(path), path)
        if (path / "nonterminals.txt").is_file():
            raise TrisynthError(
                f"{path / 'nonterminals.txt'}: asks for grammar decoding, which a lang dir from trisynth cannot do. "
                "Make the lang dir with Kaldi's utils/prepare_lang.sh, which every command takes, or remove the file."
            )
        lexicons = [path / name for name in _LEXICONS if (path / name).is_file()] or [path / _LEXICONS[0]]
        names = [lexicons[-1].name, *_PHONE_LISTS]
        require_files(path, names, f"Expected a lexicon file, or a Kaldi dict dir with {', '.join(names)}.")
        silence = _read_phone_list(path / "silence_phones.txt", taken=set())
        silence_phones = set().union(*silence)
        optional_silence = _read_optional_silence(path / "optional_silence.txt", silence_phones)
        nonsilence = _read_phone_list(path / "nonsilence_phones.txt", taken=silence_phones)
        nonsilence_phones = set().union(*nonsilence)
        phones = silence_phones | nonsilence_phones
        source = cls(
            entries=_read_agreeing_lexicons(lexicons, phones),
            silence=silence,
            nonsilence=nonsilence,
            optional_silence=optional_silence,
            extra_questions=_read_extra_questions(path / "extra_questions.txt", phones),
            one_state=_read_one_state_phones(path / _ONE_STATE_FILE, nonsilence_phones),
            sentence_odds=_read_sentence_odds(path) if lexicons[-1].name == _LEXICONS[-1] else None,
            word_boundaries=_read_word_boundaries(path / "word_boundary.txt", phones),
        )
        for fault in _kaldis_objections(path, source, lexicons, phones):
            log.warning("%s, which Kaldi's prepare_lang.sh would refuse", fault)
        return source

    @classmethod
    def of_lexicon(cls, entries: list[Entry], place: Path) -> DictDir:
        """With the phones of these entries. Those named sil, spn or nsn, in either case, are not speech."""
        phones = sorted({phone for entry in entries for phone in entry.phones})
        if reserved := list(filter(_is_reserved, phones)):
            raise TrisynthError(
                f"{place}: has the phones {examples(reserved)}. Expected phones without # or _B, _E, _I, _S: "
                "pass the lexicon that the lang dir was made from."
            )
        pause = next((phone for phone in phones if phone.lower() == _PAUSE), _PAUSE)
        noises = [phone for phone in phones if phone.lower() in _NOISES] or [_NOISES[0]]
        speech = [phone for phone in phones if phone not in (pause, *noises)]
        if not speech:
            raise TrisynthError(f"{place}: has no phones of speech. Expected lines of '<word> <phone>...'.")
        return cls(entries, [[pause], *([noise] for noise in noises)], [[phone] for phone in speech], pause, [])

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        write_lexicon(path / "lexicon.txt", self.entries)
        write_lines(path / "silence_phones.txt", map(" ".join, self.silence))
        write_lines(path / "nonsilence_phones.txt", map(" ".join, self.nonsilence))
        write_lines(path / "optional_silence.txt", [self.optional_silence])
        write_lines(path / "extra_questions.txt", map(" ".join, self.extra_questions))
        if self.one_state:
            write_lines(path / _ONE_STATE_FILE, self.one_state)


def _is_reserved(phone: str) -> bool:
    return phone == "<eps>" or phone.startswith("#") or phone[-2:] in WORD_POSITIONS


def _read_agreeing_lexicons(paths: list[Path], phones: set[str]) -> list[Entry]:
    """The entries of the last. Kaldi writes each from the one before and leaves it, so an edit may be in one alone."""
    lexicons = [read_lexicon(path, phones) for path in paths]
    spelt = [{" ".join((entry.word, *entry.phones)) for entry in entries} for entries in lexicons]
    for path, pronunciations in zip(paths, spelt, strict=True):
        if differing := sorted(pronunciations ^ spelt[-1]):
            raise TrisynthError(
                f"{path}: disagrees with {paths[-1].name}, on {examples(differing)}. Expected the same "
                "pronunciations in each: make the change in both, or pass a copy of the dir with only the right one."
            )
    return lexicons[-1]


def _read_sentence_odds(directory: Path) -> SentenceOdds:
    require_files(
        directory, ["silprob.txt"], "It belongs to lexiconp_silprob.txt: run dict_dir_add_pronprobs.sh again."
    )
    path = directory / "silprob.txt"
    # The keys of the file, and what each value must lie below.
    limits = {"<s>": 1.0, "</s>_s": math.inf, "</s>_n": math.inf, "overall": 1.0}
    values = {}
    for number, line in read_lines(path):
        key, text = split_key(line)
        values[key] = to_number(text) or 0.0
        if not 0 < values[key] < limits.get(key, 0):
            raise bad_line(path, number, line, "<s> or overall with a probability, or </s>_s or </s>_n with a factor")
    if missing := sorted(limits.keys() - values.keys()):
        raise TrisynthError(f"{path}: has no line for {missing[0]}. Run utils/dict_dir_add_pronprobs.sh again.")
    return SentenceOdds(values["<s>"], values["</s>_s"], values["</s>_n"])


def _read_word_boundaries(path: Path, phones: set[str]) -> dict[str, str]:
    if not path.is_file():
        return {}
    places = (*WORD_POSITIONS.values(), "nonword")
    boundaries = {}
    for number, line in read_lines(path):
        phone, boundaries[phone] = split_key(line)
        if phone not in phones or boundaries[phone] not in places:
            raise bad_line(path, number, line, f"a phone, and one of {', '.join(places)}")
    return boundaries


def _kaldis_objections(path: Path, source: DictDir, lexicons: list[Path], phones: set[str]) -> Iterator[str]:
    """What validate_dict_dir.pl refuses although its meaning is clear."""
    for name in (*_PHONE_LISTS, *_LEXICONS, "extra_questions.txt", "silprob.txt"):
        if (path / name).is_file() and (fault := layout_fault(path / name)):
            yield f"{path / name}: {fault}"
    in_order = [[(entry.word, entry.phones) for entry in read_entries(lexicon, phones)] for lexicon in lexicons]
    for lexicon, lines in zip(lexicons, in_order, strict=True):
        if repeated := [word for (word, _), count in Counter(lines).items() if count > 1]:
            yield f"{lexicon}: repeats a pronunciation of {examples(repeated)}"
        elif lines != in_order[-1]:
            yield f"{lexicon}: is in another order than {lexicons[-1].name}"
    for line in source.nonsilence:
        answers = [tuple(phone in question for question in source.extra_questions) for phone in line]
        if len(set(answers)) < len(line):
            yield f"{path / 'extra_questions.txt'}: cannot tell all of {' '.join(line)} apart"
            break


def _read_phone_list(path: Path, taken: set[str]) -> list[list[str]]:
    """The lines of silence_phones.txt or nonsilence_phones.txt. No phone may come twice, or be among `taken`."""
    seen = set(taken)
    lines = []
    for number, line in read_lines(path):
        phones = line.split()
        for phone in phones:
            if _is_reserved(phone) or phone in seen:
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
