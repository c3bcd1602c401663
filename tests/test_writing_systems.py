"""Text goes through import, the lexicon, the language model and the search, and comes back as it was written.

No model is trained: the search gets the scores of a network that hears every phone right.
"""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from steps_py.libs.decoding.decoder import Decoder
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN
from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from tests.helpers import FIRST, PLAIN, TRAIN, WORD_BIGRAM, rows, run, write_rows
from tests.transcripts import PROMPTS
from utils_py.io.spreadsheet import read_rows

# Three transcripts, and then a sentence that only the target text has.
TEXTS = {
    "Na, in IPA": ("ɬi˧di˩-dʑo˩, ʈʂʰɯ˧ne˧-ʝi˥!", "njɤ˧=ɻæ˩ le˧-tsɑ˩~tsɑ˩.", "ma˧ ma˥ kʰv̩˧˥", "le˧-dʑo˩ ma˥."),
    "Yucatec": ("Ma' k'áak'.", "Ja' yéetel ch'íich'", "le ma k'iino'", "“Ka' t'aan”, ma'."),
    "Khoekhoe": ("|ui khoe!", "!Ao ||gam ta:ra", "sa #nu =/khoa ko:se", "#Gam n!a!"),
    "Turkish": ("Işık yandı.", "İzmir ılık", "ilik kıyısı", "Irmak İzmir'de."),
    "Greek": ("Ο ΔΡΟΜΟΣ μας", "Πού είσαι;", "σας ευχαριστώ", "Σας είδα."),
    "Avar": ("кIалъ гIадан", "тIад бугo", "Iилму, кIал", "ГIадан тIад."),
    "Persian": ("خانه\u200cها بزرگ است.", "نامه\u200cها رسید؟", "آب سرد", "می\u200cرسد، نامه"),
    "Hindi": ("नमस्ते, दुनिया।", "मैं ठीक हूँ", "क्\u200dषमा करें", "दुनिया ठीक।"),
    "Cherokee": ("ᏣᎳᎩ ᎦᏬᏂᎯᏍᏗ", "ᎣᏏᏲ, ᏙᎯᏧ?", "ᏩᏙ ᎤᏍᏗ", "ᎣᏍᏗ ᏣᎳᎩ."),
    "Korean": ("안녕하세요, 여러분.", "감사 합니다", "한국어 공부", "한글 공부!"),
    "Thai": ("ฉันชอบกินข้าว", "น้ำเย็นมากกว่า", "เขาทำงานทุกวัน", "เขาชอบน้ำมาก"),
    "Japanese": ("東京でコーヒーを飲む。", "ちょっと待って、ください", "人々が来ました", "人々が東京で待って。"),
    "Tibetan": ("བཀྲ་ཤིས་བདེ་ལེགས།", "ང་བོད་པ་ཡིན།", "ཁོང་སློབ་མ་རེད།", "ང་སློབ་མ་ཡིན།"),
}
SMALL = {"Işık": "ışık", "İzmir": "izmir", "Irmak": "ırmak", "İzmir'de": "izmir'de", "ГIадан": "гIадан"}


def as_reported(text):
    """The text with the changes of changes.txt, and no others."""
    changes = list(read_rows(Path("out/changes.txt")))
    assert {kind for kind, _, _ in changes} <= {"punctuation removed", "put in lower case", "cut into units"}
    marks = "".join(mark for kind, mark, _ in changes if kind == "punctuation removed")
    lowered = {word for kind, word, _ in changes if kind == "put in lower case"}
    # An exclamation mark at the start of a word is a click.
    words = [word.rstrip(marks).lstrip(marks.replace("!", "")) for word in text.split()]
    words = [SMALL.get(word, word.lower()) if word in lowered else word for word in words]
    return " ".join(words).replace("、", "" if "、" in marks else "、")


def prepare(transcripts, target_text):
    """The function that gives the transcript of some words, each as its phones."""
    Path("in").mkdir()
    for number, text in enumerate(transcripts):
        soundfile.write(f"in/{number}.wav", 0.1 * np.random.default_rng(number).standard_normal(16000), 16000)
        Path(f"in/{number}.txt").write_text(text, "utf-8")
    Path("text").write_text(target_text, "utf-8")
    run("import", "--nj=1", "--target-text=text", "in", "out")
    run("make-dict", "--target-text=out/sentences.txt", "out", "dict")
    run("prepare-lang", "dict", "lang")
    run("make-lm", "--unit=word", "--target-text=out/sentences.txt", "out", "lang", "lm")
    lm = LanguageModel.read(Path("lm"))
    tokens = [*sorted(lm.lang.speech_phones), WORD_END_TOKEN]
    decoder = Decoder.for_ctc(tokens, lm, bonus=0)

    def transcribe(words):
        said = [token for phones in words for token in (*phones.split(), WORD_END_TOKEN)]
        columns = [column for token in said for column in (1 + tokens.index(token), 0)]
        heard = lm.words_of(decoder.decode(100 * (np.eye(1 + len(tokens))[columns] - 1), 1.0, beam=50))
        timed = [SpokenWord(start, start + 1, word, 1.0) for start, word in enumerate(heard)]
        return Transcript(timed, len(timed), lm.is_unspaced)

    return transcribe


@pytest.mark.parametrize("language", TEXTS)
def test_text_comes_back_with_only_the_changes_that_were_reported(tmp_path, monkeypatch, language):
    monkeypatch.chdir(tmp_path)
    transcribe = prepare(TEXTS[language][:-1], TEXTS[language][-1])
    lexicon = rows("dict/lexicon.txt")
    by_file = {utterance[-1]: text for utterance, text in rows("out/text").items()}
    tidied = [*map(by_file.get, "012"), Path("out/sentences.txt").read_text("utf-8")]
    for typed, text in zip(TEXTS[language], tidied, strict=True):
        transcript = transcribe(map(lexicon.get, text.split()))
        assert transcript.text == as_reported(typed)
    for name in ("eaf", "textgrid", "srt"):
        assert transcript.text in FORMATS[name].render(Content.of_draft(Path("in/0.wav"), transcript), Path("draft"))


def test_a_word_that_is_put_together_from_subwords_has_its_hyphen_and_its_tones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    transcribe = prepare(["le˧-ma˥ le˧-ko˩ ti˥", "le˧-su˧ ko˩ ma˥", "su˧ le˧-mi˩ tu˥"], "ko˩ su˧ ti˥")
    assert transcribe(["l e ˧ t i ˥", "l e ˧"]).text == "le˧-ti˥ le˧"


def test_a_script_without_spaces_has_one_at_a_pause_and_beside_another_script():
    words = [(0, "我"), (1, "用"), (2, "iPhone"), (3, "好"), (5, "你"), (6, "呢")]
    timed = [SpokenWord(start, start + 1, text, 1.0) for start, text in words]
    assert Transcript(timed, 7, is_unspaced=True).text == "我用 iPhone 好 你呢"
    assert Transcript(timed, 7).text == "我 用 iPhone 好 你 呢"


def test_a_stored_recogniser_joins_its_units(plain, capfd):
    """English speech, with a Chinese character for each word."""
    pytest.importorskip("silero_vad")
    lexicon = rows("data/local/dict/lexicon.txt")
    signs = {word: chr(0x4E00 + number) for number, word in enumerate(lexicon) if word.isalpha()}
    texts = {
        key: " ".join(signs.get(word, word) for word in text.split()) for key, text in rows(TRAIN / "text").items()
    }
    write_rows(TRAIN / "text", texts)
    write_rows("data/local/dict/lexicon.txt", {signs.get(word, word): phones for word, phones in lexicon.items()})
    Path("data/local/dict/lexiconp.txt").unlink(missing_ok=True)
    run("prepare-lang", "--position-dependent-phones=false", "data/local/dict", "lang")
    run(*WORD_BIGRAM, TRAIN, "lang", "lm")
    run("subset", "--minutes=0.1", TRAIN, "few")
    run("tune", "few", "lm", PLAIN[2], "tuned")
    run("make-recogniser", "--tuned=tuned", TRAIN, "lm", PLAIN[2], "recogniser")
    capfd.readouterr()
    run("transcribe", "--nj=1", "--out-dir=drafts", "recogniser", PROMPTS / "audio/agent-loggedoff.opus")
    assert capfd.readouterr().out.strip() == texts[FIRST].replace(" ", "")
