from pathlib import Path

import numpy as np

from steps_py.libs.decoding.decoder import Decoder
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN, last_phones_of_words
from tests.helpers import INPUTS, run
from utils_py.lang.langdir import Lang


def test_the_ends_of_words_are_found_among_pauses(recipe):
    lang = Lang.read(Path("data/lang"))
    the, key = ([lang.phone_classes[phone] for phone in lang.lexicon[word][0]] for word in ("the", "key"))
    phones = np.array([0, *the, 0, 0, *key, *the])
    assert np.flatnonzero(last_phones_of_words(phones, ["the", "?", "key", "the"], lang)).tolist() == [2, 6, 8]
    assert not last_phones_of_words(phones, ["the", "key"], lang).any()


def test_the_token_decides_where_words_end(recipe):
    run("make-lm", "--unit=word", "--order=3", "--subwords", *INPUTS[:2], "lm")
    lm = LanguageModel.read(Path("lm"))
    tokens = [*sorted(lm.lang.speech_phones), WORD_END_TOKEN]
    decoder = Decoder.for_ctc(tokens, lm, bonus=0)
    the, key = (lm.lang.spell(lm.lang.lexicon[word][0]) for word in ("the", "key"))

    def words(*said):
        columns = [column for token in said for column in (1 + tokens.index(token), 0)]
        return lm.words_of(decoder.decode(100 * (np.eye(1 + len(tokens))[columns] - 1), 1.0, beam=50))

    assert words(*the, WORD_END_TOKEN, *key, WORD_END_TOKEN) == ["the", "key"]
    assert len(words(*the, *key, WORD_END_TOKEN)) == 1
