"""A phrase that the recogniser wrote is no transcript until somebody changes or checks it."""

from pathlib import Path

import pytest

from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.importing.folder import read_folder
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from tests import field_files
from utils_py.errors import Skips

parselmouth = pytest.importorskip("parselmouth")
call = parselmouth.praat.call

PHRASES = ["mó one two", "three four", "five six"]
TRANSCRIPTION, STATUS = 1, 4


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.wav").touch()


def draft(form, speaker="Ana"):
    """Phrase n starts at second 10 n + 1, and each of its words lasts a second."""
    words = [
        SpokenWord(10 * number + place, 10 * number + place + 1, word, 1, speaker)
        for number, phrase in enumerate(PHRASES)
        for place, word in enumerate(phrase.split(), 1)
    ]
    path = Path("a" + FORMATS[form].suffix)
    path.write_text(FORMATS[form].render(Content.of_draft(Path("a.wav"), Transcript(words, 30)), path), "utf-8")
    return path


def imported():
    """The transcribed phrases, and the number of drafts."""
    (source,) = read_folder(Path(), (), Skips())
    return [passage.text for passage in source.passages], len(source.drafts)


def in_praat(*commands):
    grid = parselmouth.read("a.TextGrid")
    for command in commands:
        call(grid, *command)
    grid.save("a.TextGrid")


def test_saving_in_praat_checks_nothing_and_a_change_or_an_ok_checks_one_phrase():
    draft("textgrid")
    in_praat(["Convert to backslash trigraphs"])
    assert imported() == ([], 3)
    in_praat(["Set interval text", TRANSCRIPTION, 2, "mó one"])
    assert imported() == (["mó one"], 2)
    in_praat(["Set interval text", STATUS, 6, "ok"])
    assert imported() == (["mó one", "five six"], 1)


def test_cutting_joining_and_moving_boundaries_checks_nothing():
    draft("textgrid")
    cut = [["Insert boundary", TRANSCRIPTION, 2], ["Set interval text", TRANSCRIPTION, 2, "mo\u0301"]]
    in_praat(*cut, ["Set interval text", TRANSCRIPTION, 3, "one  two"])
    in_praat(
        *[["Remove right boundary", TRANSCRIPTION, 5]] * 2,
        ["Set interval text", TRANSCRIPTION, 5, "three four five six"],
    )
    assert imported() == ([], 3)
    in_praat(["Set interval text", TRANSCRIPTION, 5, "three four five six seven"])
    assert imported() == (["three four five six seven"], 2)


def test_saving_an_elan_file_checks_nothing_and_a_change_or_an_ok_checks_one_phrase():
    path = draft("eaf")
    field_files.save(field_files.read(path), path)
    assert imported() == ([], 3)
    field_files.retype(path, "transcription@Ana", 0, "mo one two")
    field_files.retype(path, "status@Ana", 2, "ok")
    assert imported() == (["mo one two", "five six"], 1)


def test_in_an_elan_file_a_phrase_stays_a_draft_without_its_status():
    path = draft("eaf")
    eaf = field_files.read(path)
    for tier in ("status@Ana", "words@Ana", "unsure@Ana"):
        eaf.remove_tier(tier)
    eaf.rename_tier("transcription@Ana", "transcription@Ben")
    field_files.save(eaf, path)
    assert imported() == ([], 3)


def test_an_untouched_draft_does_not_clash_with_a_corrected_one_and_a_voice_is_no_name():
    draft("textgrid", "voice001")
    path = draft("eaf", "voice001")
    edited = path.read_text().replace('TIER_ID="transcription"', 'PARTICIPANT="voice002" TIER_ID="transcription"')
    path.write_text(edited.replace("three four", "three for"))
    (source,) = read_folder(Path(), (), Skips())
    assert [(passage.text, passage.speaker) for passage in source.passages] == [("three for", None)]
    assert [round(each.start) for each in source.drafts] == [1, 21]
