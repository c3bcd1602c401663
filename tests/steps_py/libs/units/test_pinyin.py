import pytest

from steps_py.libs.units.pinyin import count_units, mandarin, parse_pinyin, syllables


def test_the_mandarin_groups_are_the_papers():
    carryover, anticipation = mandarin().groups
    # The groups of Initials, and those of Finals.
    assert len(set(carryover.values())) == 8 + 10
    assert len(set(anticipation.values())) == 8 + 12


def test_each_of_the_papers_finals_has_one_of_its_glottal_stops():
    glottals = mandarin().glottals
    assert len(glottals) == 37
    assert glottals.keys() == {final for _, final in syllables().values()}
    assert len(set(glottals.values())) == 9


def test_the_counts_of_units_are_the_papers():
    counts = {unit_set: initials_and_finals for unit_set, (initials_and_finals, _) in count_units().items()}
    # The paper has one more syllable, whose Initial has 38 contexts and whose Final 57.
    assert len(syllables()) == 411
    assert counts["plain"] + 38 + 57 == 111_625
    assert round(counts["glottal"], -2) == 27_000
    assert round(counts["merged"], -2) == 5_300


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("nǐhǎo", "ni3 hao3"),
        ("Xi'an", "xi5 an5"),
        ("xian1", "xian1"),
        ("lü4 se0", "lv4 se5"),
        ("jv1zi", "ju1 zi5"),
    ],
)
def test_pinyin_is_read_in_any_spelling(text, expected):
    assert " ".join(syllable + tone for syllable, tone in parse_pinyin(text)) == expected


def test_other_words_are_no_pinyin():
    assert parse_pinyin("hello") is None
