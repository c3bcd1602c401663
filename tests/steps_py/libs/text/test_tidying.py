import pytest

from steps_py.libs.text.letters import LetterTable
from steps_py.libs.text.tidying import Tidier, Unpronounceable


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("„Běž, VYPADNI!“ – řekl…", "běž vypadni řekl"),
        ("cafe\u0301 ﬁn ＡＢ so\u00adft a\u200bb", "café fin ab soft a b"),
        ("Don’t ‘go’ [laughs] <noise> well-known", "don't go well known"),
        ("kʷʰa ma²¹ ʻokina Straße İyi", "kʷʰa ma²¹ ʻokina straße iyi"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
    ],
)
def test_a_transcript_becomes_the_words_that_were_said(typed, words):
    assert Tidier().words(typed) == words.split()


@pytest.mark.parametrize("typed", ["room 101", "50%", "salt & pepper", "½ cup", "$ signs", "he said XXX"])
def test_what_nothing_can_pronounce_is_refused(typed):
    with pytest.raises(Unpronounceable):
        Tidier().words(typed)


def test_a_table_or_a_lexicon_makes_signs_into_letters():
    table = LetterTable({"7": ("ʔ",), "'": ("ʔ",), "a:": ("aː",), "H": ("x",), "h": ("h",)})
    assert Tidier(table).words("'a: s7a, Ha") == ["'a:", "s7a", "Ha"]
    assert Tidier(known_words=frozenset({"7", "a.m."})).words("At 7, a.m.") == ["at", "7", "a.m."]


def test_every_change_is_counted():
    tidier = Tidier()
    assert tidier.sentences("Yes, yes, [cough] no. It is 5.") == ["yes yes no"]
    assert tidier.changes["punctuation removed", ","] == 2
    assert tidier.changes["note removed", "[cough]"] == tidier.changes["sentence of text left out", "It is 5."] == 1
