"""The index and the packs behind the report's look-up. test_report.py drives the page in a browser."""

import base64
import json
import re
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

from steps_py.libs.matching.word_spans import WordFinder
from steps_py.libs.report import examples, lookup, units
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.work import Work
from tests.helpers import INPUTS, rows, run


class Page:
    """The look-up section of a report on a dir, with its clips."""

    def __init__(self, directory, *asked):
        self.clips = Clips(Path("clips"))
        self.html = "".join(lookup.look_up(self.clips, asked, Work.read(Path(directory))))
        self.index = self.load(re.search('data-index="(.*?)"', self.html)[1])
        self.columns = {column["title"]: column for column in self.index["columns"]}

    def load(self, url):
        return json.loads(self.clips.files[Path(unquote(url)).name].decode().partition("=")[2].rstrip(";\n"))

    def counts(self, title):
        return +Counter(dict(zip(self.index["terms"], self.columns[title]["counts"], strict=True)))

    def examples(self, title, term):
        """The utterance and the phones of each."""
        column = self.columns[title]
        for number, start, end, _ in column["examples"][self.index["terms"].index(term)]:
            url, place = column["utterances"][number].split("#")
            utterance = self.load(url)[int(place)]
            yield utterance, [phone for first, last, phone in utterance["phones"] if first < end and last > start]


def word_counts(path, prefix):
    return Counter(word for name, line in rows(path).items() if name.startswith(prefix) for word in line.split())


def words_of(counts):
    return {term: count for term, count in counts.items() if " " not in term}


def test_words_are_found_among_pauses_variants_and_unknown_words():
    lexicon = {"a": ["x", "xy"], "b": ["yz", "z"], "c": ["zz"], "<unk>": ["?"]}
    finder = WordFinder(SimpleNamespace(lexicon=lexicon, oov="<unk>", spell=tuple, speech_phones=set("xyz")))
    assert finder.spans(["a", "c", "new", "b"], tuple("_xyzz_?_z_")) == [(1, 3), (3, 5), (6, 7), (8, 9)]
    assert finder.spans(["a", "c"], tuple("xyz")) == finder.spans(["a"], tuple("xz")) == []


def test_every_word_and_triphone_of_a_small_recipe_has_its_count_and_an_example(in_made):
    page = Page(".")
    assert list(page.columns) == ["Real", "Synthetic: splice", "Synthetic: trajectory"]
    assert words_of(page.counts("Real")) == word_counts("data/train/text", "")
    assert words_of(page.counts("Synthetic: splice")) == word_counts("data/spliced/text", "syn")
    for column in page.columns.values():
        assert [bool(count) for count in column["counts"]] == [bool(each) for each in column["examples"]]
    for title in ("Real", "Synthetic: splice"):
        for term, phones in (("please", "P L IY Z"), ("L IY Z", "L IY Z")):
            assert {" ".join(found) for _, found in page.examples(title, term)} == {phones}
    assert any("fell short" in note for note in page.index["notes"])
    assert "please" not in page.html
    assert not any(in_made.parent.name.encode() in content for content in page.clips.files.values())


def test_a_large_dir_gives_bounded_clips_that_have_what_was_asked_for(in_made, monkeypatch):
    whole = Page("data/spliced")
    rare = next(term for term in reversed(whole.index["terms"]) if whole.counts("Synthetic: splice")[term] == 1)
    monkeypatch.setattr(examples, "_MAX_SAMPLES", 32_000)
    monkeypatch.setattr(examples, "_SPARE_SAMPLES", 0)
    monkeypatch.setattr(examples, "_SEARCHED_UTTERANCES", 5)
    monkeypatch.setattr(lookup, "_MAX_TERMS", 50)
    sampled = Page("data/spliced")
    assert rare not in sampled.index["terms"] and sampled.index["is_cut"]
    assert not sampled.columns["Real"]["is_complete"]

    page = Page("data/spliced", "{}-{}+{}".format(*rare.lower().split()))
    assert [phones for _, phones in page.examples("Synthetic: splice", rare)] == [rare.split()]
    for column in page.columns.values():
        packs = [page.load(url) for url in {place.partition("#")[0] for place in column["utterances"]}]
        assert 25_000 < sum(len(base64.b64decode(each["audio"])) for pack in packs for each in pack) <= 32_000


@pytest.mark.parametrize("features", [(), ("make-feats", "--feat-config=fbank.conf")])
def test_a_dir_that_was_taken_from_synthetic_speech_shows_its_own_utterances(recipe, features):
    run("synthesise", "--dose=1", f"--audio={str(bool(features)).lower()}", *INPUTS, "data/syn")
    run("subset", "--minutes=0.2", "data/syn", "data/part")
    if features:
        Path("fbank.conf").write_text("--num-mel-bins=30\n--frame-shift=20\n")
        run(*features, "data/part", "data/other")
    directory = "data/other" if features else "data/part"
    page = Page(directory)
    assert words_of(page.counts("Synthetic: splice")) == word_counts("data/part/text", "syn")
    assert len(page.columns["Synthetic: splice"]["hertz"]) == (30 if features else 23)
    ((word, _),) = word_counts("data/part/text", "syn").most_common(1)
    utterance, _ = next(page.examples("Synthetic: splice", word))
    assert utterance["audio"] and {unit[6] for unit in utterance["units"]} <= rows("data/train/text").keys()

    joins = len(Path("data/part/phones.ctm").read_text().splitlines()) - len(rows("data/part/text"))
    summary = "".join(units.summary(Work.read(Path(directory))))
    assert sum(map(int, re.findall(r"<td>(\d+)</td><td>[\d.]+%", summary))) == joins
