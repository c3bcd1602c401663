from pathlib import Path

import pytest

from tests.helpers import rows, run
from utils_py.lang.langdir import Lang


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_characters_and_pinyin_give_a_lang_dir():
    Path("words").write_text("重庆\n一五\nzi3\n行 xing2\n行 hang2\nhello\nsi4\nwu3\n", "utf-8")
    run("make-pinyin-dict", "--tones", "words", "dict")
    lexicon = rows("dict/lexicon.txt")
    assert lexicon["重庆"] == "ch ong2 q ing4"
    assert lexicon["一五"] == "hI i1 hU u3"
    assert lexicon["zi3"] == "z ii3"
    assert Path("dict/missing_words.txt").read_text() == "hello\n"

    run("prepare-lang", "dict", "lang")
    lang = Lang.read(Path("lang"))
    assert lang.topology.min_frames(lang.phones["hI_B"]) == 1
    assert lang.topology.min_frames(lang.phones["z_B"]) == 3
    assert len(lang.lexicon["行"]) == 2


def test_a_reading_that_is_no_pinyin_is_refused(fails):
    Path("words").write_text("a a1\nb qq\n")
    assert "line 2" in fails("make-pinyin-dict", "words", "dict")
