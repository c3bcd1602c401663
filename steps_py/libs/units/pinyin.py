"""Mandarin in Initials, Finals and glottal stops (Zhang et al., sections 2 and 4.1), from pinyin or characters.

The paper is "A hybrid approach to enhance task portability of acoustic models in Chinese speech recognition".
The letter v stands for ü.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import TABLES
from steps_py.libs.context.triphones import Triphone
from utils_py.errors import import_extra
from utils_py.lang.dictdir import DictDir
from utils_py.lang.lexicon import Entry
from utils_py.runtime.options import option

# The Finals that follow each Initial in standard pinyin, as they are spelled there.
_FINALS_OF_INITIAL = {
    "b": "a o ai ei ao an en ang eng i ie iao ian in ing u",
    "p": "a o ai ei ao ou an en ang eng i ie iao ian in ing u",
    "m": "a o e ai ei ao ou an en ang eng i ie iao iu ian in ing u",
    "f": "a o ei ou an en ang eng u",
    "d": "a e ai ei ao ou an en ang eng ong i ia ie iao iu ian ing u uo ui uan un",
    "t": "a e ai ei ao ou an ang eng ong i ie iao ian ing u uo ui uan un",
    "n": "a e ai ei ao ou an en ang eng ong i ie iao iu ian in iang ing u uo uan un v ve",
    "l": "a o e ai ei ao ou an ang eng ong i ia ie iao iu ian in iang ing u uo uan un v ve",
    **dict.fromkeys("gkh", "a e ai ei ao ou an en ang eng ong u ua uo uai ui uan un uang"),
    **dict.fromkeys("jqx", "i ia ie iao iu ian in iang ing iong u ue uan un"),
    "zh": "a e i ai ei ao ou an en ang eng ong u ua uo uai ui uan un uang",
    "ch": "a e i ai ao ou an en ang eng ong u ua uo uai ui uan un uang",
    "sh": "a e i ai ei ao ou an en ang eng u ua uo uai ui uan un uang",
    "r": "e i ao ou an en ang eng ong u ua uo ui uan un",
    "z": "a e i ai ei ao ou an en ang eng ong u uo ui uan un",
    **dict.fromkeys("cs", "a e i ai ao ou an en ang eng ong u uo ui uan un"),
}
# The syllables without an Initial. One whose Final is spelled otherwise is given as <syllable>:<Final>.
_NULL_INITIAL_SYLLABLES = (
    "a o e ai ei ao ou an en ang eng er yi:i ya:ia ye:ie yao:iao you:iu yan:ian yin:in yang:iang ying:ing yong:iong "
    "wu:u wa:ua wo:uo wai:uai wei:ui wan:uan wen:un wang:uang weng:ong yu:v yue:ve yuan:van yun:vn"
)
# Other spellings, interjections that have no Final of their own, and the r of erhua.
_ALIASES = {
    "lue": "lve",
    "nue": "nve",
    "yo": "you",
    "n": "en",
    "ng": "en",
    "m": "en",
    "hm": "hen",
    "hng": "heng",
    "r": "er",
}
# The combining macron, acute, caron and grave, and their tones.
_TONE_OF_MARK = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0300": "4"}
_TONE_MARKS = "".join(_TONE_OF_MARK)
_TONES = "12345"
_NEUTRAL_TONE = "5"
_MAX_SYLLABLE_LETTERS = 6
_SILENCE = "SIL"
_SPOKEN_NOISE = "SPN"

# Letters, each with a tone mark or digit at most, and perhaps with spaces, apostrophes or hyphens between them.
_PINYIN_TEXT = re.compile(rf"(?:[a-z][{_TONE_MARKS}0-5]?[\s'’-]*)+")
_RUN_AND_DIGIT = re.compile(rf"([a-z{_TONE_MARKS}]+)([0-5]?)")
_LETTER_AND_MARK = re.compile(r"([a-z])([^a-z]?)")

# A syllable as it is spelled, and its tone.
Syllable = tuple[str, str]


@dataclass(frozen=True)
class PinyinOptions:
    """Which phone set syllables are spelled in."""

    tones: bool = option(False, "give each Final its tone, 1 to 5")
    glottal_stops: bool = option(True, "start a syllable that has no Initial with a one-state glottal stop")


@cache
def mandarin() -> Categories:
    """The context groups and glottal stops of Zhang et al., Tables 1 to 3."""
    return Categories.read(TABLES / "mandarin.categories")


@cache
def syllables() -> dict[str, tuple[str, str]]:
    """The Initial and the Final of each toneless syllable. The Initial is empty if it has none."""
    table = {}
    for entry in _NULL_INITIAL_SYLLABLES.split():
        syllable, _, final = entry.partition(":")
        table[syllable] = ("", final or syllable)
    for initial, spellings in _FINALS_OF_INITIAL.items():
        for spelling in spellings.split():
            table[initial + spelling] = (initial, _final_after(initial, spelling))
    return table


def _final_after(initial: str, spelling: str) -> str:
    """The Final behind a spelling: pinyin writes ü as u after some Initials, and has three vowels for i."""
    if initial in ("j", "q", "x") and spelling.startswith("u"):
        return "v" + spelling[1:]
    if initial in ("z", "c", "s") and spelling == "i":
        return "ii"
    if initial in ("zh", "ch", "sh", "r") and spelling == "i":
        return "iii"
    return spelling


def parse_pinyin(text: str) -> list[Syllable] | None:
    """The syllables of pinyin with tone digits, tone marks or neither, with or without spaces. None if it is no pinyin.

    For example, "nǐhǎo" and "ni3 hao3" both give [("ni", "3"), ("hao", "3")].
    """
    text = unicodedata.normalize("NFKD", text).lower()
    text = re.sub("u\u0308|u:", "v", text)
    if not _PINYIN_TEXT.fullmatch(text):
        return None
    # After these letters, standard pinyin writes ü as u.
    text = re.sub("(?<=[jqxy])v", "u", text)
    parsed = []
    for run, digit in _RUN_AND_DIGIT.findall(text):
        run_syllables = _parse_run(run, digit)
        if run_syllables is None:
            return None
        parsed += run_syllables
    return parsed


def _parse_run(run: str, digit: str) -> list[Syllable] | None:
    """The syllables of letters that are written together. The tone digit after them, if any, is the last one's."""
    marked_letters = _LETTER_AND_MARK.findall(run)
    spellings = _split_syllables("".join(letter for letter, _ in marked_letters))
    if spellings is None:
        return None
    parsed = []
    end = 0
    for spelling in spellings:
        start, end = end, end + len(spelling)
        marks = [mark for _, mark in marked_letters[start:end] if mark]
        if marks:
            tone = _TONE_OF_MARK[marks[0]]
        elif end == len(marked_letters) and digit not in ("", "0"):
            tone = digit
        else:
            tone = _NEUTRAL_TONE
        parsed.append((_ALIASES.get(spelling, spelling), tone))
    return parsed


def _split_syllables(letters: str) -> list[str] | None:
    """Split from the left, taking the longest syllable that lets the other letters be split too."""
    if letters in _ALIASES:
        return [letters]
    # For each position from which the letters can be split, how.
    split_from: dict[int, list[str]] = {len(letters): []}
    for start in reversed(range(len(letters))):
        # Pinyin puts an apostrophe before a syllable that starts with one of these.
        if start > 0 and letters[start] in "aeo":
            continue
        for end in range(start + 1, min(start + _MAX_SYLLABLE_LETTERS, len(letters)) + 1):
            spelling = letters[start:end]
            is_erhua = spelling == "r" and start > 0 and end == len(letters)
            is_syllable = spelling in syllables() or spelling in ("lue", "nue") or is_erhua
            if is_syllable and end in split_from:
                split_from[start] = [spelling, *split_from[end]]
    return split_from.get(0)


def read_characters(text: str) -> list[Syllable] | None:
    """One syllable for each character, as pypinyin reads them together. None if any has no reading."""
    pypinyin = import_extra("pypinyin", "pinyin")
    readings = pypinyin.lazy_pinyin(text, pypinyin.Style.TONE3, errors="ignore")
    spoken = [parsed[0] for parsed in map(parse_pinyin, readings) if parsed]
    return spoken if len(spoken) == len(text) else None


def spell(spoken: Iterable[Syllable], options: PinyinOptions) -> tuple[str, ...]:
    """The phones of some syllables: for each, its Initial or glottal stop, and its Final."""
    phones = []
    for syllable, tone in spoken:
        initial, final = syllables()[syllable]
        if initial:
            phones.append(initial)
        elif options.glottal_stops:
            phones.append(mandarin().glottals[final])
        phones.append(final + tone if options.tones else final)
    return tuple(phones)


def pinyin_dict(words: Mapping[str, Sequence[Sequence[Syllable]]], options: PinyinOptions) -> DictDir:
    """A dict dir from each word's readings. The tones of a Final share a tree root, and each tone is a question."""
    entries = [Entry("<unk>", (_SPOKEN_NOISE,))]
    for word in sorted(words):
        pronunciations = dict.fromkeys(spell(reading, options) for reading in words[word])
        entries += [Entry(word, phones) for phones in pronunciations]

    glottal_stops = sorted(set(mandarin().glottals.values())) if options.glottal_stops else []
    consonant_roots = [[phone] for phone in (*_FINALS_OF_INITIAL, *glottal_stops)]
    finals = sorted(mandarin().glottals)
    if options.tones:
        final_roots = [[final + tone for tone in _TONES] for final in finals]
        tone_questions = [[final + tone for final in finals] for tone in _TONES]
    else:
        final_roots = [[final] for final in finals]
        tone_questions = []
    return DictDir(
        entries=entries,
        silence=[[_SILENCE], [_SPOKEN_NOISE]],
        nonsilence=consonant_roots + final_roots,
        optional_silence=_SILENCE,
        extra_questions=tone_questions,
        one_state=tuple(glottal_stops),
    )


def count_units() -> dict[str, tuple[int, int]]:
    """How many triphones strings of toneless syllables can have (Zhang et al., sections 2, 4.1 and 4.2).

    For `plain` units, those with `glottal` stops and context-`merged` ones: the number whose middle is an Initial
    or a Final, and the number whose middle is a glottal stop.
    """
    categories = mandarin()
    glottal_stops = set(categories.glottals.values())
    with_glottal_stops = _possible_triphones(glottal_stops=True)
    unit_sets = {
        "plain": _possible_triphones(glottal_stops=False),
        "glottal": with_glottal_stops,
        "merged": {categories.merged(triphone) for triphone in with_glottal_stops},
    }
    counts = {}
    for name, units in unit_sets.items():
        num_stops = sum(centre in glottal_stops for _, centre, _ in units)
        counts[name] = (len(units) - num_stops, num_stops)
    return counts


def _possible_triphones(glottal_stops: bool) -> set[Triphone]:
    """Those of any syllable between any two others or silence."""
    options = PinyinOptions(glottal_stops=glottal_stops)
    pronunciations = {spell([(syllable, _NEUTRAL_TONE)], options) for syllable in syllables()}
    left_contexts = {_SILENCE, *(phones[-1] for phones in pronunciations)}
    right_contexts = {_SILENCE, *(phones[0] for phones in pronunciations)}
    triphones: set[Triphone] = set()
    for phones in pronunciations:
        if len(phones) == 2:
            onset, final = phones
            triphones.update((left, onset, final) for left in left_contexts)
            triphones.update((onset, final, right) for right in right_contexts)
        else:
            (final,) = phones
            triphones.update((left, final, right) for left in left_contexts for right in right_contexts)
    return triphones
