from steps_py.libs.matching.spelling import Speller
from steps_py.libs.matching.tokens import tokens_of
from steps_py.libs.scoring.guessing import Guesser


def tokens(lines, words, is_unspaced=False):
    letters = sorted(set("".join(words)))
    speller = Speller(Guesser({word: tuple(word) for word in words}), {each: n for n, each in enumerate(letters, 1)})
    return tokens_of(lines, speller, is_unspaced)


def test_the_spelling_is_kept_and_what_has_no_sound_joins_a_word():
    lines = ["[a cough] “Mira, tolu - 12!” Ratu", "", "— lumi (slowly"]
    found = tokens(lines, ["mira", "tolu", "ra", "tu", "lu", "mi"])
    assert "".join(token.typed for token in found).split() == " ".join(lines).split()
    assert [("".join(token.phones), token.ends_sentence) for token in found[:4]] == [
        ("mira", False),
        ("tolu", True),
        ("ratu", True),
        ("lumi", False),
    ]
    assert [token.word for token in found[:4]] == ["Mira", "tolu", "Ratu", "lumi"]


def test_a_script_without_spaces_is_cut_into_its_units():
    found = tokens(["你好吗？我很好。"], list("你好吗我很"), is_unspaced=True)
    assert [token.word for token in found] == list("你好吗我很好")
    assert [token.typed.strip() for token in found if token.ends_sentence] == ["吗？", "好。"]
