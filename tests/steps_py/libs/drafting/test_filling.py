"""Words go into the user's own file, or into one like it, and nothing else changes."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from steps_py.libs.drafting.filling import open_filling
from steps_py.libs.drafting.formats import Content, Template, format_of
from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from tests import field_files
from tests.helpers import edit
from tests.transcripts import eaf
from utils_py.errors import TrisynthError

parselmouth = pytest.importorskip("parselmouth")
call = parselmouth.praat.call

SEGMENTS = [("Ana", 0, 2, "Typed by hand."), ("Ben", 2, 4, ""), ("Ana", 3.5, 6, None), ("Ben", 7, 8, "")]
WORDS = [
    SpokenWord(2.2, 2.8, "one", 0.9, "Ben"),
    SpokenWord(3.6, 3.9, "two", 0.3, "Ben"),
    SpokenWord(3.7, 4.5, "three", 0.9, "Ana"),
]


@pytest.fixture(autouse=True)
def in_empty_dir(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.wav").touch()


def filled(name, words=WORDS, tiers=()):
    target = Path("filled" + Path(name).suffix)
    target.write_text(open_filling(Path(name), tiers).content(Transcript(words, 100)), "utf-8")
    return target


def like(template, words=WORDS):
    form = format_of(Path(template))
    target = Path("new" + form.suffix)
    content = Content.of_draft(Path("b.wav"), Transcript(words, 10), Template.read(Path(template), ()))
    target.write_text(form.render(content, target), "utf-8")
    return target


def parts_of(path):
    """Each element with its ancestors' tags, its attributes and its text."""

    def below(element, trail):
        yield trail, element.tag, tuple(element.items()), (element.text or "").strip()
        for child in element:
            yield from below(child, (*trail, element.tag, element.get("TIER_ID"), element.get("ANNOTATION_ID")))

    return set(below(ElementTree.parse(path).getroot(), ()))


def write_grid(path, tiers, points=""):
    grid = call("Create TextGrid", 0, 100, " ".join(tiers), points)
    for number, (name, intervals) in enumerate(tiers.items(), 1):
        if name == points:
            call(grid, "Insert point", number, *intervals[0])
            continue
        for time in sorted({time for interval in intervals for time in interval[:2]} - {0}):
            call(grid, "Insert boundary", number, time)
        for start, _, text in intervals:
            call(grid, "Set interval text", number, call(grid, "Get high interval at time", number, start), text)
    grid.save(str(path))


def read_grid(path):
    """By tier, all its intervals as Praat reads them."""
    grid = parselmouth.read(str(path))
    queries = ("Get start time of interval", "Get end time of interval", "Get label of interval")
    return {
        call(grid, "Get tier name", tier): [
            tuple(call(grid, query, tier, number + 1) for query in queries)
            for number in range(call(grid, "Get number of intervals", tier))
        ]
        if call(grid, "Is interval tier", tier)
        else [(call(grid, "Get time of point", tier, 1), call(grid, "Get label of point", tier, 1))]
        for tier in range(1, call(grid, "Get number of tiers") + 1)
    }


def with_text(intervals):
    return [interval for interval in intervals if interval[-1]]


def test_an_elan_file_differs_from_its_source_only_by_what_was_added():
    field_files.write("a.eaf", SEGMENTS)
    edit("a.eaf", "<ANNOTATION_DOCUMENT", "<!-- first --><ANNOTATION_DOCUMENT")
    edit("a.eaf", "<TIME_ORDER>", "<!-- second --><TIME_ORDER>")
    assert open_filling(Path("a.eaf"), ()).request.spans == [(2, 4, "Ben"), (3.5, 6, "Ana"), (7, 8, "Ben")]
    copy = filled("a.eaf")
    field_files.assert_valid(copy)
    gone = parts_of("a.eaf") - parts_of(copy)
    assert (
        sorted((tag, dict(items).get("NAME", text)) for _, tag, items, text in gone)
        == [
            ("ANNOTATION_VALUE", ""),
            ("PROPERTY", "lastUsedAnnotation"),
        ][: len(gone)]
    )
    assert "<!-- first -->" in copy.read_text() and "<!-- second -->" in copy.read_text()

    tiers = field_files.annotations(copy)
    assert tiers["tx@Ana"] == [(0, 2000, "Typed by hand."), (3500, 6000, "three")]
    assert tiers["tx@Ben"] == [(2000, 4000, "one two"), (7000, 8000, "")]
    assert tiers["draft-words@Ben"] == [(2200, 2800, "one"), (3600, 3900, "two")]
    assert (tiers["unsure@Ben"], tiers["unsure@Ana"]) == ([(3600, 3900, "two")], [])
    assert [times[:2] for times in tiers["status@Ana"]] == [(3500, 6000)]
    assert field_files.read(copy).tiers["draft-words@Ben"][2]["PARENT_REF"] == "ref@Ben"


def test_a_filled_file_can_be_filled_again():
    field_files.write("a.eaf", SEGMENTS)
    filled("a.eaf").replace("a.eaf")
    copy = filled("a.eaf", [SpokenWord(7.2, 7.8, "four", 1, "Ben")])
    field_files.assert_valid(copy)
    assert [text for *_, text in field_files.annotations(copy)["tx@Ben"]] == ["one two", "four"]


def test_the_offset_of_a_linked_recording_in_another_folder_counts():
    Path("media").mkdir()
    Path("media/take 1.wav").touch()
    field_files.write("story.eaf", [("Ana", 1, 2, "")], media="take 1.wav", origin=10_000)
    with pytest.raises(TrisynthError, match="neither beside it nor where it links"):
        open_filling(Path("story.eaf"), ())
    edit("story.eaf", "file:///C:/field", Path("media").absolute().as_uri())
    request = open_filling(Path("story.eaf"), ()).request
    assert request.audio.samefile("media/take 1.wav") and request.spans == [(11, 12, "Ana")]
    copy = filled("story.eaf", [SpokenWord(11.2, 11.6, "word", 1, "Ana")])
    assert field_files.annotations(copy)["draft-words@Ana"] == [(1200, 1600, "word")]


@pytest.mark.parametrize(
    ("tiers", "translated", "speakers"),
    [
        ({"default": [(0, 1, "")]}, {}, ["default"]),
        ({"Ana": [(0, 1, "")], "Ben": [(1, 2, "")]}, {}, ["Ana", "Ben"]),
        ({"mdw": [(0, 1, "")]}, {"French": ["le chien"]}, ["mdw"]),
        ({"transcription": [(0, 1, "")], "free": [(0, 1, "the dog"), (1, 2, "")]}, {}, ["transcription"]),
    ],
)
def test_the_tiers_to_fill_are_found_without_any_text(tiers, translated, speakers):
    Path("a.eaf").write_text(eaf(tiers, translated=translated))
    assert [span.speaker for span in open_filling(Path("a.eaf"), ()).spans()] == speakers


def test_a_file_that_leaves_a_doubt_or_nothing_to_fill_is_refused():
    Path("a.eaf").write_text(eaf({"first": [(0, 1, "")]}, translated={"second": [""]}))
    with pytest.raises(TrisynthError, match=r"not clear which tier.*first, second.*--tier"):
        open_filling(Path("a.eaf"), ())
    with pytest.raises(TrisynthError, match="no tier fits --tier"):
        open_filling(Path("a.eaf"), ["third"])
    assert len(open_filling(Path("a.eaf"), ["fir*"]).spans()) == 1
    field_files.write("a.eaf", SEGMENTS[:1])
    with pytest.raises(TrisynthError, match="no empty annotation in tx@Ana"):
        open_filling(Path("a.eaf"), ())


def test_a_template_gives_its_tiers_to_every_speaker_and_nothing_of_its_recording():
    field_files.write("a.eaf", SEGMENTS[:1])
    new = like("a.eaf")
    field_files.assert_valid(new)
    tiers = field_files.annotations(new)
    assert {f"{marker}@{name}" for marker in ("ref", "tx", "ft") for name in ("Ana", "Ben")} < tiers.keys()
    assert [text for *_, text in tiers["tx@Ben"] + tiers["tx@Ana"]] == ["one", "two", "three"]
    assert [times[:2] for times in tiers["ref@Ben"]] == [times[:2] for times in tiers["tx@Ben"]]
    assert field_files.read(new).tiers["ft@Ben"][2] == field_files.read(new).tiers["ft@Ben"][2] | {
        "PARENT_REF": "ref@Ben",
        "PARTICIPANT": "Ben",
    }
    assert not any(word in new.read_text() for word in ("Typed", "la phrase", "story.0", "a.wav"))


def test_a_textgrid_keeps_its_boundaries_and_each_word_goes_into_the_shortest_empty_interval():
    source = {
        "Ana": [(0, 2, 'Typed "by" hand'), (5.00025, 6.5, "")],
        "Ben": [(2, 4, "")],
        "translation": [(2, 4, "ŋa")],
        "tones": [(1.5, "H")],
    }
    write_grid("a.TextGrid", source, points="tones")
    assert open_filling(Path("a.TextGrid"), ()).request.spans[0][:2] == (2, 4)
    words = [SpokenWord(2.2, 2.8, "one", 0.3), SpokenWord(5.1, 6, "two", 1), SpokenWord(50, 51, "three", 1)]
    before, after = read_grid("a.TextGrid"), read_grid(filled("a.TextGrid", words))
    assert after["Ben"] == [(0, 2, ""), (2, 4, "one"), (4, 100, "")]
    assert with_text(after["Ana"]) == [(0, 2, 'Typed "by" hand'), (5.00025, 6.5, "two"), (49.6, 51.4, "three")]
    assert (after["translation"], after["tones"]) == (before["translation"], before["tones"])
    assert with_text(after["unsure@Ben"]) == with_text(after["draft-words@Ben"]) == [(2.2, 2.8, "one")]


def test_the_voice_decides_where_one_speakers_segment_is_the_others_pause():
    write_grid("a.TextGrid", {"Ana": [(0, 2, ""), (4, 6, "")], "Ben": [(2, 4, "")]})
    words = [
        SpokenWord(0.5, 1, "one", 1, "Ana"),
        SpokenWord(2.5, 3, "two", 1, "Ben"),
        SpokenWord(50, 51, "x", 1, "Ben"),
    ]
    tiers = read_grid(filled("a.TextGrid", words))
    assert [[text for *_, text in with_text(tiers[name])] for name in ("Ana", "Ben")] == [["one"], ["two", "x"]]


def test_a_textgrid_serves_as_a_template():
    write_grid("a.TextGrid", {"tx@Ana": [(0, 2, "typed")], "ft@Ana": [(0, 2, "translated")]})
    tiers = read_grid(like("a.TextGrid"))
    assert [text for *_, text in with_text(tiers["tx@Ben"] + tiers["tx@Ana"])] == ["one", "two", "three"]
    assert tiers["ft@Ana"] == tiers["ft@Ben"] == [(0, 10, "")]
