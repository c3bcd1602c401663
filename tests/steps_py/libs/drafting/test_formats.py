"""What is written is valid, whatever the recording's name and the words."""

import os
import re
import shutil
import subprocess
from datetime import datetime
from pathlib import Path
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

import pytest

from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.importing.tiers import read_annotation
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript

NAMES = ["my story.wav", "50% [1] #2 #3?.wav", "a%20b.mp3", "\"a\" & <b> 'c'\\{|}.wav", "ŋa:\x01\n.x", "caf\udce9.wav"]
# Words of no length, and words that overlap.
WORDS = [
    SpokenWord(0.0, 0.0, 'a"b"', 1),
    SpokenWord(0.0, 0.5, "<unk>&", 0.5),
    SpokenWord(0.4, 1.0, r"c\ng", 1),
    SpokenWord(2.0, 2.5, "d\x01\x1c\uffff\udce9", 0),
    SpokenWord(2.5, 3.0004, "-->", 1),
]
WRITTEN = [
    (0.0, 0.001, 'a"b"'),
    (0.001, 0.5, "<unk>&"),
    (0.5, 1.0, r"c\ng"),
    (2.0, 2.5, "d" + 4 * "\ufffd"),
    (2.5, 3.0, "-->"),
]


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(form, name="a.wav", words=WORDS):
    target = Path("draft" + FORMATS[form].suffix)
    target.write_text(FORMATS[form].render(Content.of_draft(Path(name), Transcript(words, 3)), target), "utf-8")
    return target


@pytest.mark.parametrize("form", ["eaf", "textgrid"])
def test_the_words_are_read_back(form):
    _, words, *_ = read_annotation(written(form)).tiers
    assert [(each.start, each.end, each.label) for each in words.intervals] == WRITTEN


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_an_elan_file_keeps_the_schemas_main_rules_and_its_urls_name_the_recording(name):
    path = written("eaf", name)
    document = ElementTree.parse(path).getroot()
    assert re.fullmatch("HEADER TIME_ORDER( TIER)+( LINGUISTIC_TYPE)+( CONSTRAINT)*", " ".join(e.tag for e in document))
    assert document.get("AUTHOR") and document.get("VERSION") and datetime.fromisoformat(document.get("DATE"))
    slots = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in document.iter("TIME_SLOT")}
    annotations = list(document.iter("ALIGNABLE_ANNOTATION"))
    ids = [*slots, *(each.get("ANNOTATION_ID") for each in document.iterfind("TIER/ANNOTATION/*"))]
    assert len(set(ids)) == len(ids) and all(re.fullmatch(r"[a-z]+\d+", key) for key in ids)
    for each in annotations:
        assert 0 <= int(slots[each.get("TIME_SLOT_REF1")]) < int(slots[each.get("TIME_SLOT_REF2")])
    types = {each.get("LINGUISTIC_TYPE_ID") for each in document.iter("LINGUISTIC_TYPE")}
    assert {each.get("LINGUISTIC_TYPE_REF") for each in document.iter("TIER")} <= types

    (medium,) = document.iter("MEDIA_DESCRIPTOR")
    assert "/" in medium.get("MIME_TYPE")
    for attribute, folder in (("MEDIA_URL", "/"), ("RELATIVE_MEDIA_URL", "./")):
        url = medium.get(attribute)
        assert re.fullmatch(r"([\w ./:&'-]|%[0-9A-F]{2})+", url)
        assert unquote(urlsplit(url).path, errors="surrogateescape") == folder + name
    assert name in read_annotation(path).media


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_an_elan_file_validates(name):
    schema = os.environ.get("TRISYNTH_TEST_EAF_SCHEMA")
    if not schema or not shutil.which("xmllint"):
        pytest.skip("needs TRISYNTH_TEST_EAF_SCHEMA and xmllint")
    for words in (WORDS, []):
        subprocess.run(["xmllint", "--noout", "--nonet", "--schema", schema, written("eaf", name, words)], check=True)


def test_praat_shows_the_words():
    parselmouth = pytest.importorskip("parselmouth")
    grid = parselmouth.read(str(written("textgrid")))
    parselmouth.praat.call(grid, "Convert to Unicode")
    labels = [parselmouth.praat.call(grid, "Get label of interval", 2, number) for number in (1, 2, 3, 5, 6)]
    assert labels == [text for _, _, text in WRITTEN]


@pytest.mark.parametrize("name", [*NAMES, ";;a.wav"], ids=ascii)
def test_each_word_is_a_line_of_six_fields_in_ctm(name):
    rows = [line.split() for line in written("ctm", name).read_text("utf-8").splitlines()]
    assert [(len(row), row[4]) for row in rows] == [(6, text) for _, _, text in WRITTEN]
    assert re.fullmatch(r"[\w.-]+", rows[0][0])


def test_no_word_of_a_subtitle_passes_for_a_tag_or_a_time():
    lines = written("srt").read_text("utf-8").splitlines()
    assert [line for line in lines if "-->" in line] == [
        "00:00:00,000 --> 00:00:01,000",
        "00:00:02,000 --> 00:00:03,000",
    ]
    assert "<unk>" not in lines[2] and lines[2].replace("\N{WORD JOINER}", "") == r'a"b" <unk>& c\ng'
