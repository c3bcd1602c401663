"""Which transcript goes with which recording, and what is said of every other file. No audio is decoded here."""

import logging
import os
from pathlib import Path

import pytest

from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.importing.folder import read_folder
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from tests.helpers import edit
from tests.transcripts import eaf
from utils_py.errors import Skips, TrisynthError, log


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files, folder="in"):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text)


def read(skips=None):
    """The texts of each recording, and the reason for each file that is not used."""
    skips = skips or Skips()
    said = {str(each.file): [passage.text for passage in each.passages] for each in read_folder(Path("in"), (), skips)}
    return said, {name: reason for reason, names in skips.by_reason.items() for name in names}


def write_drafts():
    write({"a.wav": ""})
    transcript = Transcript([SpokenWord(0.5, 1.0, "draft", 1.0)], 2.0)
    for form in (FORMATS["eaf"], FORMATS["textgrid"]):
        path = Path("in", f"a{form.suffix}")
        path.write_text(form.render(Content.of_draft(Path("in/a.wav"), transcript), path))


def test_every_file_is_used_or_listed_and_linked_folders_are_read_once(monkeypatch):
    write({"omar/1.wav": "", "omar/1.txt": "far"}, "disk")
    write({"zoe/1.wav": "", "zoe/1.mp3": "", "zoe/1.txt": "near", "zoe/2.wav": "", "zoe/2.docx": "", "zoe/2.lab": ""})
    write({".git/config": "", "._1.wav": "", "my notes.pdf": "", "lost.txt": "words", "locked/3.wav": ""})
    links = {"omar": "../disk/omar", "again": "zoe", "zoe/up": "..", "above": "..", "gone.wav": "x", "self": "self"}
    for name, target in links.items():
        Path("in", name).symlink_to(target)
    os.mkfifo("in/pipe.wav")
    # Root may read anything.
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and not (mode and path.name == "locked"))

    said, unused = read()
    assert said == {"omar/1.wav": ["far"], "zoe/1.wav": ["near"], "zoe/2.wav": []}
    expected = {
        **dict.fromkeys((".git", "._1.wav"), "hidden"),
        **dict.fromkeys(("again", "zoe/up", "above"), "read already"),
        **dict.fromkeys(("gone.wav", "self"), "leads nowhere"),
        "my notes.pdf": "an ending of neither",
        "lost.txt": "no audio",
        "locked": "no permission",
        "pipe.wav": "a pipe",
        "zoe/1.mp3": "another recording",
        "zoe/2.docx": "has to be saved as",
        "zoe/2.lab": "no text",
    }
    assert unused.keys() == expected.keys()
    assert [name for name, words in expected.items() if words not in unused[name]] == []


def test_what_programs_leave_in_a_folder_draws_no_warning(monkeypatch):
    write_drafts()
    write({"b.wav": "", "b.txt": "right", "b.lab": "right", "b.docx": "", "a.pfsx": "", "a.srt": "", ".DS_Store": ""})
    skips, levels = Skips(), []
    assert read(skips)[0] == {"a.wav": [], "b.wav": ["right"]}
    monkeypatch.setattr(log, "log", lambda level, *_: levels.append(level))
    skips.report()
    assert levels == [logging.INFO]


@pytest.mark.parametrize(
    "pairs",
    [
        {"A.wav": "A.txt", "a.wav": "a.txt"},
        {"a.wav": "a.wav.txt", "a.mp3": "a.mp3.txt"},
        {"Café.WAV": "cafe\u0301.txt.txt", "take.1.wav": "take.1.txt", "take.2.wav": "text/take.2.txt"},
        {"wav/ana/1.wav": "txt/ana/1.txt", "wav/ben/1.wav": "txt/ben/1.txt"},
        {"ana/wav/1.wav": "ana/txt/1.txt", "ben/wav/1.wav": "ben/txt/1.txt"},
    ],
)
def test_each_transcript_finds_its_own_recording(pairs):
    write(dict.fromkeys(pairs, "") | {name: name for name in pairs.values()})
    assert read() == ({audio: [name] for audio, name in pairs.items()}, {})


def test_a_transcript_that_fits_two_recordings_goes_with_neither():
    write({"ana/1.wav": "", "ben/1.wav": "", "1.txt": "whose"})
    assert read() == ({"ana/1.wav": [], "ben/1.wav": []}, {"1.txt": "a transcript but several recordings of that name"})


def test_two_transcripts_must_agree_or_be_of_different_parts():
    first = eaf({"default": [(0, 1, "one two")]})
    write({"a.wav": "", "a.eaf": first, "a copy.eaf": first, "a.lab": "One, two!", "a.txt": "0.001\t1.0\tone two"})
    write({"part 2.eaf": eaf({"default": [(1, 2, "three")]})})
    said, unused = read()
    assert said == {"a.wav": ["one two", "three"]} and len(unused) == 3
    for old, new in (("one two", "one too"), ('"1000"', '"900"')):
        write({"a copy.eaf": first})
        edit("in/a copy.eaf", old, new)
        with pytest.raises(TrisynthError, match=r"a.wav: has two transcripts that differ, a copy.eaf and a.eaf"):
            read()
