"""Mandarin in Initials, Finals and glottal stops: from pinyin or from characters, and the count of its units."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.phone_features import TABLES
from utils_py.errors import import_extra
from utils_py.lang.dictdir import DictDir, Entry
from utils_py.runtime.options import option

# The Finals that follow each Initial in standard pinyin, as they are spelled there.
_FOLLOWING = {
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
# The syllables without an Initial, and their Finals where those are spelled otherwise.
_BARE = (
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
_TONE_MARKS = {"\u0304": "1", "\u0301": "2", "\u030c": "3", "\u0300": "4"}
_NEUTRAL = "5"

# A syllable as it is spelled, and its tone.
Syllable = tuple[str, str]


@dataclass(frozen=True)
class PinyinOptions:
    tones: bool = option(False, "give each Final its tone, 1 to 5")
    glottal_stops: bool = option(True, "start a syllable that has no Initial with a one-state glottal stop")


@cache
def mandarin() -> Categories:
    return Categories.read(TABLES / "mandarin.categories")


@cache
def syllables() -> dict[str, tuple[str, str]]:
    """The Initial, or none, and the Final of each."""
    found = {item.split(":")[0]: ("", item.split(":")[-1]) for item in _BARE.split()}
    for initial, finals in _FOLLOWING.items():
        for spelled in finals.split():
            final = re.sub("^u", "v", spelled) if initial in ("j", "q", "x") else spelled
            if final == "i" and initial[0] in "zcsr":
                final = "ii" if initial in ("z", "c", "s") else "iii"
            found[initial + spelled] = (initial, final)
    return found


def _split(letters: str) -> list[str] | None:
    """Into syllables, the longest first. As pinyin requires, only the first may start with a, e or o."""
    if letters in _ALIASES:
        return [letters]
    ways: dict[int, list[str]] = {len(letters): []}
    for start in range(len(letters) - 1, -1, -1):
        for end in range(start + 1, min(start + 6, len(letters)) + 1):
            own = letters[start:end]
            known = own in syllables() or own in ("lue", "nue") or (own == "r" and start and end == len(letters))
            if known and end in ways and not (start and own[0] in "aeo"):
                ways[start] = [own, *ways[end]]
    return ways.get(0)


def parse_pinyin(text: str) -> list[Syllable] | None:
    """With tone digits, tone marks or neither, and with or without spaces. None if it is no pinyin."""
    plain = re.sub("u\u0308|u:", "v", unicodedata.normalize("NFKD", text).lower())
    found: list[Syllable] = []
    if not re.fullmatch(rf"(?:[a-z][{''.join(_TONE_MARKS)}0-5]?[\s'’-]*)+", plain):
        return None
    for run, digit in re.findall(rf"([a-z{''.join(_TONE_MARKS)}]+)([0-5]?)", re.sub("(?<=[jqxy])v", "u", plain)):
        letters = re.findall(r"([a-z])([^a-z]?)", run)
        if (parts := _split("".join(letter for letter, _ in letters))) is None:
            return None
        for part in parts:
            mark, letters = "".join(mark for _, mark in letters[: len(part)]), letters[len(part) :]
            found.append(
                (_ALIASES.get(part, part), _TONE_MARKS.get(mark[:1], (not letters and digit.strip("0")) or _NEUTRAL))
            )
    return found


def read_characters(text: str) -> list[Syllable] | None:
    """One syllable for each character, as pypinyin reads them together. None if any has no reading."""
    pypinyin = import_extra("pypinyin", "pinyin")
    readings = [parse_pinyin(own) for own in pypinyin.lazy_pinyin(text, pypinyin.Style.TONE3, errors="ignore")]
    found = [own[0] for own in readings if own]
    return found if len(found) == len(text) else None


def spell(spoken: Iterable[Syllable], options: PinyinOptions) -> tuple[str, ...]:
    phones = []
    for syllable, tone in spoken:
        initial, final = syllables()[syllable]
        phones += [initial or mandarin().glottals[final] * options.glottal_stops, final + tone * options.tones]
    return tuple(filter(None, phones))


def pinyin_dict(words: Mapping[str, Sequence[Sequence[Syllable]]], options: PinyinOptions) -> DictDir:
    """From each word's readings. The tones of a Final share a root, and each tone is a question."""
    entries = [
        Entry(word, phones)
        for word in sorted(words)
        for phones in dict.fromkeys(spell(own, options) for own in words[word])
    ]
    stops, tones = sorted(set(mandarin().glottals.values())) * options.glottal_stops, "12345" if options.tones else [""]
    finals = [[final + tone for tone in tones] for final in sorted(mandarin().glottals)]
    questions = [list(own) for own in zip(*finals, strict=True)] * options.tones
    lines = [*([phone] for phone in (*_FOLLOWING, *stops)), *finals]
    return DictDir([Entry("<unk>", ("SPN",)), *entries], [["SIL"], ["SPN"]], lines, "SIL", questions, tuple(stops))


def count_units() -> dict[str, tuple[int, int]]:
    """The triplets that strings of toneless syllables can have: of Initials and Finals, and of glottal stops."""
    found, categories = {}, mandarin()
    for kind in ("plain", "glottal", "merged"):
        spelled = {spell([(own, _NEUTRAL)], PinyinOptions(glottal_stops=kind != "plain")) for own in syllables()}
        before, after = ({"SIL", *(own[end] for own in spelled)} for end in (-1, 0))
        units = {(left, *own) for own in spelled if len(own) == 2 for left in before}
        units |= {(left, own[-1], right) for own in spelled for left in own[:-1] or before for right in after}
        units = {categories.merged((a, b, c)) if kind == "merged" else (a, b, c) for a, b, c in units}
        stops = sum(unit[1] in categories.glottals.values() for unit in units)
        found[kind] = (len(units) - stops, stops)
    return found
